"""Show which of the engine's tuning constants change any score.

Each is scaled in turn, and the engine is run on real night clips, on made-up noise and on made-up
events. A constant that changes none of their pictures can change no score, and should be deleted.
"""

import argparse
import importlib
import os
import pkgutil
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import av
import cv2
import numpy as np

from environment import ROOT
from measuring.hand_held import hand_held
from measuring.peers import decode
from measuring.tables import print_table
from rope_stream import Enhancer, engine
from rope_stream.image.levels import Array
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays

FACTORS = (0.6, 1.5, 0.1)
"""Tried in turn, until one changes a picture. The last nearly takes the constant out."""
UNCHANGED = 0.01
"""The mean change of a frame, in codes, that counts as none."""
FRAMES, SIZE = 24, (288, 512)
REAL_CLIPS = (
    "night/cctv_highway_lamps_headlights.mp4",
    "night/handheld_night_crowd_720p.mp4",
    "night/handheld_very_dark_room_noisy.mp4",
    "video/arid_jump_bright_doorway.mp4",
    "video/night_cctv_grey_alley_pillarbox.mp4",
    "video/night_dashcam_highway.mp4",
    "cases/bands.mp4",
)


class Case(NamedTuple):
    frames: list[av.VideoFrame]
    options: dict[str, Any]
    truth: list[av.VideoFrame] | None = None


def _read(path: Path, count: int = FRAMES) -> list[av.VideoFrame]:
    """Large clips are cut to their middle, since scaling would change the noise."""

    def cut(plane: Array, bits: int) -> Array:
        height, width = (size >> bits for size in SIZE)
        top, left = (len(plane) - height) // 2, (plane.shape[1] - width) // 2
        return plane[top : top + height, left : left + width]

    frames = [frame.reformat(format="yuv420p") for frame in decode(path, count)]
    if frames[0].width <= 720:
        return frames
    return [frame_from_planes([*map(cut, plane_arrays(f), (0, 1, 1))], f) for f in frames]


def _relight(frame: av.VideoFrame, gain: Any, colour: float = 1.0, step: int = 1) -> av.VideoFrame:
    luma, *chroma = (plane.astype(np.float32) for plane in plane_arrays(frame))
    planes = [16 + ((luma - 16) * gain / step).round() * step]
    planes += [128 + (plane - 128) * np.mean(gain) * colour for plane in chroma]
    return frame_from_planes([plane.round().clip(0, 255) for plane in planes], frame)


def _roll(frame: av.VideoFrame, fraction: float) -> av.VideoFrame:
    planes = [np.roll(plane, round(fraction * plane.shape[1]), 1) for plane in plane_arrays(frame)]
    return frame_from_planes(planes, frame)


@cache
def _load_cases(data: Path) -> dict[str, Case]:
    cases = {Path(name).stem: Case(_read(data / name), {}) for name in REAL_CLIPS}
    day = [f.reformat(256, 144) for f in decode(data / "daylight/static_cups_720p.mp4", 90)]
    clean = [_relight(frame, 0.25) for frame in _read(data / "daylight/davis_bear.mp4")]
    noisy, truth = (list(hand_held(clean, noise=amount)) for amount in (1.0, 0.0))
    fade, columns = np.r_[np.ones(15), np.linspace(1, 0, 25), np.linspace(0, 1, 50)], np.arange(256)
    events = {
        "a fade out and in": 0.2 * fade,
        "flashes": [
            {20: 0.9, 40: 0.28, **dict.fromkeys(range(55, 66), 0.5)}.get(n, 0.2) for n in range(90)
        ],
        "a lamp coming up": np.r_[
            np.full(20, 0.1), 0.18, 0.2, 0.23, np.geomspace(0.25, 1, 20), np.ones(47)
        ],
        "a passing light": [
            0.15 + 0.8 * np.exp(-(((columns - 4 * n + 50) / 25) ** 2)) for n in range(90)
        ],
    }
    cases |= {name: Case([*map(_relight, day, gains)], {}) for name, gains in events.items()}
    still, rolled = day[0], _roll(day[0], 1 / 3)
    wall = frame_from_planes([np.full_like(plane, 128) for plane in plane_arrays(still)], still)
    bars = (abs(columns - 128) < 80).astype(np.float32)
    middle = abs(np.arange(144)[:, None] - 72)
    lamp, glow = (
        0.1 + 0.5 * (middle < 15) * (abs(columns - 128) < 20),
        (middle < 45) * bars * (columns < 150),
    )
    whirl = [_roll(frame, 0.03 * (n - n // 3) * min(n, 8) / 2) for n, frame in enumerate(day[:24])]
    return cases | {
        "a lone lamp going out": Case(
            [_relight(wall, lamp if n < 10 else 0.1) for n in range(14)], {}
        ),
        "a fast pan with repeated frames": Case([_relight(frame, 0.3) for frame in whirl], {}),
        "a lit subject on black": Case([_relight(frame, 0.3 * glow, 0) for frame in day[:4]], {}),
        "faint colour at dusk": Case([_relight(frame, 0.7, 0.25) for frame in day[:4]], {}),
        "heavy noise, left in": Case(list(hand_held(clean[:4], noise=4)), {"denoise": "off"}),
        "made-up noise": Case(noisy, {"strength": 0}, truth),
        "noisy daylight": Case(list(hand_held(day[:12])), {}),
        "white balance": Case(day[:12], {"white_balance": "auto"}),
        "a cut": Case([_relight(f, 0.2) for f in [*day[:10], rolled, rolled, still]], {}),
        "infrared": Case([_relight(f, 0.3, 3.0 * (n < 10)) for n, f in enumerate(day[:20])], {}),
        "posterised": Case([_relight(frame, 0.3, step=6) for frame in day[:4]], {}),
        "wide bars": Case([_relight(frame, 0.3 * bars, 0) for frame in day[:4]], {}),
    }


def _enhance(case: Case) -> list[Array]:
    enhancer = Enhancer(backend="numba", threads=1, **case.options)
    return [enhancer.process(frame, n / 25).to_ndarray() for n, frame in enumerate(case.frames)]


@cache
def _enhance_as_it_is(data: Path) -> dict[str, list[Array]]:
    return {name: _enhance(case) for name, case in _load_cases(data).items()}


def _find_modules() -> Iterator[ModuleType]:
    for found in pkgutil.walk_packages(engine.__path__, f"{engine.__name__}."):
        yield importlib.import_module(found.name)


def _set(module: ModuleType, name: str, value: Any) -> None:
    object.__setattr__(module.TUNING, name, value)
    for member in vars(module).values():
        getattr(member, "cache_clear", lambda: None)()


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_scaled(item, factor) for item in value)
    return max(round(value * factor), 1) if isinstance(value, int) else value * factor


def _psnr(results: list[Array], truth: list[av.VideoFrame]) -> float:
    return float(
        np.mean([cv2.PSNR(r, t.to_ndarray()) for r, t in zip(results, truth, strict=True)])
    )


def _try(data: Path, constant: tuple[str, str]) -> list[object]:
    cv2.setNumThreads(1)
    module, name = importlib.import_module(constant[0]), constant[1]
    cases, before, value = _load_cases(data), _enhance_as_it_is(data), getattr(module.TUNING, name)
    for factor in FACTORS:
        _set(module, name, _scaled(value, factor))
        after = {name: _enhance(case) for name, case in cases.items()}
        _set(module, name, value)
        changes = {
            name: max(cv2.absdiff(a, b).mean() for a, b in zip(frames, before[name], strict=True))
            for name, frames in after.items()
        }
        if max(changes.values()) > UNCHANGED:
            break
    most = max(changes, key=changes.__getitem__)
    gains_db = (
        _psnr(after[name], case.truth) - _psnr(before[name], case.truth)
        for name, case in cases.items()
        if case.truth
    )
    where = most if changes[most] > UNCHANGED else "NOWHERE"
    return [f"{constant[0].rpartition('.')[2]}.{name}", factor, changes[most], where, sum(gains_db)]


def main() -> None:
    parser = argparse.ArgumentParser("scripts/constants", description=__doc__)
    parser.add_argument("names", nargs="*", help="only constants whose names hold one of these")
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", metavar="FOLDER")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="processes")
    arguments = parser.parse_args()
    if not (data := arguments.shared / "data").is_dir():
        sys.exit(f"{data} is missing. Name the evaluation folder with --shared.")
    constants = [
        (module.__name__, field.name)
        for module in _find_modules()
        if hasattr(module, "TUNING")
        for field in fields(module.TUNING)
        if any(part in f"{module.__name__}.{field.name}" for part in arguments.names or [""])
    ]
    with ProcessPoolExecutor(max(arguments.jobs, 1)) as pool:
        rows = list(pool.map(partial(_try, data), constants))
    print_table(["constant", "times", "most change, codes", "in", "denoising, dB"], rows)


if __name__ == "__main__":
    main()
