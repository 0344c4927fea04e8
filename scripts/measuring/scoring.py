"""One clip or photograph at a time, scored by the evaluation folder's independent scorer."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from measuring.peers import clahe_frames, decode
from rope_stream import Enhancer, enhance_image, enhance_video
from rope_stream.image.levels import Array
from rope_stream.image.value import luma_above_black
from rope_stream.media.frames.planes import as_picture, plane_arrays

SCORER = "tools/score.py"
LOSSLESS: dict[str, Any] = {"codec": "h264", "crf": 0, "encoder_preset": "ultrafast"}
SYNTHETIC_FRAMES, REAL_FRAMES = 30, 60
VISIT_FRAMES, FIXED_FRAMES = 60, 200
STRIP_ROWS = 10
DRIVEWAY = "video/night_static_driveway_person_1080p.mp4"
FACE_S, FACE_LEAD_IN_S, FACE = 11.0, 4.0, np.s_[514:540, 818:842]

Scores = dict[str, float | None]


class Scorer:
    def __init__(self, shared: Path) -> None:
        self._tools = (shared / SCORER).parent

    def _run_tool(self, name: str, *arguments: object) -> Any:
        command = [sys.executable, str(self._tools / name), *map(str, arguments)]
        return json.loads(subprocess.check_output(command) or "{}")

    def _run(self, frames: int, *arguments: object) -> Scores:
        scores: Scores = self._run_tool("score.py", *arguments, f"--frames={frames}")
        return scores

    def visited(self, clean: Path) -> Scores:
        """A very dark copy of the clip's first frame, which a well-lit subject enters."""
        with _folder() as folder:
            self._run(VISIT_FRAMES, "visit", clean, night := folder / "night.mp4")
            result = _enhance(night, folder, VISIT_FRAMES)
            lit = self._run(VISIT_FRAMES, "lit", night, result, "--skip=40")
            return self._run(VISIT_FRAMES, "visitor", clean, result) | lit

    def lit(self, driveway: Path, preset: str = "auto") -> Scores:
        """The man close to the lens, at the end of that clip."""
        with _folder() as folder:
            result = _enhance(driveway, folder, None, preset=preset)
            return self._run(REAL_FRAMES, "lit", driveway, result, "--skip=530")

    def fixed(self, source: Path) -> Scores:
        """A fixed camera's real noise. The second half of the frames only gives the truth."""
        with _folder() as folder:
            result = _enhance(source, folder, FIXED_FRAMES // 2, strength=0)
            scores: Scores = self._run_tool("fixed.py", source, result, f"--frames={FIXED_FRAMES}")
            return scores

    def texture(self, photographs: Path) -> Scores:
        scores: Scores = self._run_tool("texture.py", photographs)
        return scores

    def shadows(self, pairs: Path) -> Scores:
        scores: Scores = self._run_tool("shadows.py", pairs)["ours"]
        return scores

    def darkened(self, clean: Path, *flags: str) -> Scores:
        with _folder() as folder:
            self._run(SYNTHETIC_FRAMES, "darken", clean, dark := folder / "dark.mkv", *flags)
            result = _enhance(dark, folder, SYNTHETIC_FRAMES, strength=0)
            return self._run(SYNTHETIC_FRAMES, "truth", clean, dark, result)

    def restored(self, clean: Path, lamps: int | None) -> Scores:
        """From a made-up night with that many lamps, or with None from the clean clip itself."""
        with _folder() as folder:
            source = clean if lamps is None else folder / "night.mp4"
            if lamps is not None:
                self._run(SYNTHETIC_FRAMES, "night", clean, source, f"--lamps={lamps}")
            result = _enhance(source, folder, SYNTHETIC_FRAMES)
            return self._run(SYNTHETIC_FRAMES, "restored", clean, result)

    def real(self, source: Path, jobs: str, preset: str = "auto") -> Scores:
        """`jobs` are the scorer's, with spaces between them."""
        with _folder() as folder:
            result = _enhance(source, folder, REAL_FRAMES, preset=preset)
            runs = (self._run(REAL_FRAMES, job, source, result) for job in jobs.split())
            return {name: score for scores in runs for name, score in scores.items()}

    def clahe(self, source: Path, frames: int = REAL_FRAMES) -> Scores:
        with _folder() as folder:
            with av.open(result := folder / "clahe.mkv", "w") as container:
                stream = container.add_stream("libx264", 25, {"crf": "0", "preset": "ultrafast"})
                for number, frame in enumerate(clahe_frames(source, frames)):
                    if not number:
                        stream.width, stream.height = frame.width, frame.height
                        stream.pix_fmt = "yuvj420p"
                    frame.pts, frame.time_base = number, 1 / stream.codec_context.framerate
                    container.mux(stream.encode(frame))
                container.mux(stream.encode())
            return self._run(frames, "look", source, result)


@contextmanager
def _folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def _enhance(source: Path, folder: Path, frames: int | None, **options: Any) -> Path:
    enhance_video(source, folder / "out.mkv", frames=frames, threads=1, **LOSSLESS, **options)
    return folder / "out.mkv"


def measure_bands(source: Path) -> float:
    """The deviation over time of a strip of rows, over the input's, for the worst strip."""

    def deviations(path: Path) -> Array:
        rows = np.array(
            [plane_arrays(frame)[0].mean(axis=1) for frame in decode(path, REAL_FRAMES)]
        )
        strips = rows[:, : rows.shape[1] // STRIP_ROWS * STRIP_ROWS]
        spread: Array = strips.reshape(len(rows), -1, STRIP_ROWS).mean(axis=2).std(axis=0)
        return spread

    with _folder() as folder:
        return float((deviations(_enhance(source, folder, REAL_FRAMES)) / deviations(source)).max())


def measure_face(source: Path) -> float:
    """Luma's deviation over its mean, in the face on the driveway."""
    enhancer = Enhancer(threads=1)
    with av.open(source) as container:
        for frame in container.decode(video=0):
            if frame.time >= FACE_S - FACE_LEAD_IN_S:
                result = enhancer.process(frame)
            if frame.time >= FACE_S:
                break
    face = luma_above_black(as_picture(result))[FACE].clip(0)
    return float(face.std() / face.mean())


def ssim(first: Array, second: Array) -> float:
    """Over R, G and B, with a Gaussian window of sigma 1.5 (Wang and others, 2004)."""

    def mean(image: Array) -> Array:
        return cv2.GaussianBlur(image, (11, 11), 1.5)[5:-5, 5:-5]

    a, b, c1, c2 = first * 1.0, second * 1.0, (0.01 * 255) ** 2, (0.03 * 255) ** 2
    product, squares = mean(a) * mean(b), mean(a) ** 2 + mean(b) ** 2
    structure = (2 * (mean(a * b) - product) + c2) / (mean(a * a + b * b) - squares + c2)
    return float(((2 * product + c1) / (squares + c1) * structure).mean())


def score_photograph(path: Path) -> Scores:
    """Against its twin of the same name in the folder `high`."""
    dark, bright = (cv2.imread(str(path.parents[1] / kind / path.name)) for kind in ("low", "high"))
    assert dark is not None
    assert bright is not None
    result = enhance_image(dark[..., ::-1])[..., ::-1].copy()
    return {"psnr": cv2.PSNR(result, bright), "ssim": ssim(result, bright)}
