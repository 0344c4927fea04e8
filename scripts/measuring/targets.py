"""The tables of docs/quality.md that come from the evaluation folder's footage and scorer."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from measuring.scoring import (
    DRIVEWAY,
    Scorer,
    Scores,
    measure_bands,
    measure_face,
    score_photograph,
)
from measuring.tables import print_table

SECTIONS = ("look", "lit", "fixed", "artefacts", "stills", "denoising", "night")
FIXED_CLIPS = (
    "visits/porch_raccoon_insects.mp4",
    "video/night_trailcam_ir_cat.mp4",
    "fixed/allsky_noisy_clouds.avi",
    "fixed/picam_office_desk.h264",
)
NOISY_CLIPS = ("handheld_night_crowd_720p", "handheld_very_dark_room_noisy")
PHOTOGRAPHS = ("lol/low/*", "pairs/low/lol_*", "pairs/low/bracket_*")
LIT_FIGURES = ("relief", "burnt", "error", "rest")
LOOK_FIGURES = (
    "midtone_kept",
    "highlight_kept",
    "colour_kept",
    "false_colour",
    "flicker_in",
    "flicker",
)


def _known(scores: Iterable[Scores], name: str) -> list[float]:
    return [value for one in scores if (value := one[name]) is not None]


def _mean(scores: Iterable[Scores], name: str, digits: int = 2) -> str:
    return f"{np.mean(_known(scores, name)):.{digits}f}"


class Tables:
    def __init__(self, shared: Path, pool: ProcessPoolExecutor) -> None:
        self._data, self._scorer, self._pool = shared / "data", Scorer(shared), pool
        self._daylight = self._find("daylight/*")
        self._nights = self._find("video/night_*", "video/arid_*", "night/*")

    def _find(self, *patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in sorted(self._data.glob(pattern))]

    def _score(
        self, job: Callable[..., Scores], paths: Sequence[Path], *more: object
    ) -> list[Scores]:
        return [run.result() for run in [self._pool.submit(job, path, *more) for path in paths]]

    def lit(self) -> None:
        runs = {
            f"driveway, {preset}": self._pool.submit(
                self._scorer.lit, self._data / DRIVEWAY, preset
            )
            for preset in ("auto", "surveillance")
        }
        visits, names = self._score(self._scorer.visited, self._daylight), LIT_FIGURES
        rows: list[Sequence[object]] = [
            (name, *map(run.result().get, names)) for name, run in runs.items()
        ]
        rows.append(("made-up visits", *(_mean(visits, name) for name in names)))
        print_table(["a well-lit subject", *names], rows)

    def fixed(self) -> None:
        clips = self._find(*FIXED_CLIPS)
        scores = self._score(self._scorer.fixed, clips)
        rows = [(clip.stem, *one.values()) for clip, one in zip(clips, scores, strict=True)]
        print_table(["a fixed camera's real noise", *scores[0]], rows)

    def denoising(self) -> None:
        rows = []
        for name, *flags in (("white",), ("coarse", "--coarse")):
            scores = self._score(self._scorer.darkened, self._daylight, *flags)
            worst = min(_known(scores, "gain_db"))
            rows.append((name, _mean(scores, "gain_db"), _mean(scores, "moving_gain_db"), worst))
        print_table(["synthetic noise", "dB gained", "where things move", "worst clip"], rows)

        clips = self._find(*(f"night/{name}.mp4" for name in NOISY_CLIPS))
        left = zip(NOISY_CLIPS, self._score(self._scorer.real, clips, "noise"), strict=True)
        print_table(["real noise left", "luma", "chroma"], [(n, *one.values()) for n, one in left])

        bands = self._pool.submit(measure_bands, self._data / "cases/bands.mp4")
        clean = _mean(self._score(self._scorer.restored, self._daylight, None), "ssim", 3)
        others = [
            ("rolling bands, over the input's", bands.result()),
            ("clean daylight, SSIM", clean),
        ]
        print_table(["case", "result"], others)

    def night(self) -> None:
        rows = []
        for lamps in (2, 0):
            scores = self._score(self._scorer.restored, self._daylight, lamps)
            rows.append(
                (
                    lamps,
                    _mean(scores, "ssim", 3),
                    _mean(scores, "detail_db"),
                    _mean(scores, "colour"),
                )
            )
        print_table(["lamps", "SSIM", "detail, dB", "colour"], rows)

    def look(self) -> None:
        clips = self._nights
        ours, surveillance = (
            self._score(self._scorer.real, clips, "look", name) for name in ("auto", "surveillance")
        )
        clahe = _known(self._score(self._scorer.clahe, clips), "shadow_gain")
        ratios = [
            np.divide(_known(scores, "shadow_gain"), clahe) for scores in (ours, surveillance)
        ]
        rows: list[Sequence[object]] = [
            (clip.stem, ratios[0][n], ratios[1][n], *(ours[n][name] for name in LOOK_FIGURES))
            for n, clip in enumerate(clips)
        ]
        medians = [np.median(_known(ours, name)) for name in LOOK_FIGURES]
        rows.append(("median", *map(np.median, ratios), *medians))
        print_table(["clip", "shadow gain over CLAHE's", "with surveillance", *LOOK_FIGURES], rows)

    def artefacts(self) -> None:
        face = self._pool.submit(measure_face, self._data / DRIVEWAY)
        scores = self._score(self._scorer.real, self._nights, "artefacts")
        rows = [(clip.stem, *one.values()) for clip, one in zip(self._nights, scores, strict=True)]
        print_table(["clip", *scores[0]], rows)
        print(f"The face on the driveway has a deviation of {face.result():.3f} of its mean.\n")

    def stills(self) -> None:
        scored = [(name, self._score(score_photograph, self._find(name))) for name in PHOTOGRAPHS]
        rows = [(name, _mean(scores, "psnr"), _mean(scores, "ssim", 3)) for name, scores in scored]
        print_table(["photographs", "PSNR", "SSIM"], rows)
        texture = self._pool.submit(self._scorer.texture, self._data / "bsds500")
        shadows = self._scorer.shadows(self._data / "lol")
        print_table(
            ["texture, and the shadows' colour", "result"], (texture.result() | shadows).items()
        )


def print_scores(shared: Path, sections: Sequence[str], jobs: int) -> None:
    with ProcessPoolExecutor(jobs) as pool:
        tables = Tables(shared, pool)
        for section in sections:
            getattr(tables, section)()
