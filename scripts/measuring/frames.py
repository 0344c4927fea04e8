"""`Enhancer.process` against OpenCV's CLAHE on the same frames."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from measuring.hand_held import hand_held
from measuring.peers import PORCH, decode, make_clahe
from measuring.tables import print_table
from rope_stream import Enhancer
from rope_stream.image.levels import Array
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays

Case = tuple[Callable[[Any], object], list[Any]]

ROUNDS = 5
TURN = 16
"""Long enough to take in a frame on which the curves are found."""
OUR_CASES: dict[str, dict[str, Any]] = {
    "paper, fast analysis": {"preset": "paper", "analysis": "fast", "threads": 1},
    "default, tone only": {"denoise": "off", "threads": 1},
    "default": {"threads": 1},
    "default, on all cores": {},
}
MOVING, MOVING_ON_TWO = "default, moving and noisy", "the same, on two threads"
TWO_PEERS = "CLAHE on two threads, each with a frame of its own"
FOURFOLD = "default, four times the pixels; a quarter of its time"


def to_and_fro(inputs: list[Any]) -> list[Any]:
    """One round of an endless shot. A jump back to the start would be a cut."""
    return inputs + inputs[-2:0:-1]


def tile_frame(frame: av.VideoFrame) -> av.VideoFrame:
    """Two by two, since scaling would change the noise and so the work."""
    return frame_from_planes([np.tile(plane, (2, 2)) for plane in plane_arrays(frame)], frame)


def _apply_twice(pool: ThreadPoolExecutor, mine: cv2.CLAHE, theirs: cv2.CLAHE, luma: Array) -> None:
    """It shows what a second core gives at all, which on a shared machine is less than twice."""
    other = pool.submit(theirs.apply, luma)
    mine.apply(luma)
    other.result()


def time_frames(clip: Path, count: int) -> None:
    cv2.setNumThreads(1)
    frames = list(decode(clip, count))
    lumas = [np.ascontiguousarray(plane_arrays(frame)[0]) for frame in frames]
    cases: dict[str, Case] = {"OpenCV CLAHE, 8×8 tiles": (make_clahe().apply, lumas)}
    cases[TWO_PEERS] = (
        partial(_apply_twice, ThreadPoolExecutor(1), make_clahe(), make_clahe()),
        lumas,
    )
    for name, options in OUR_CASES.items():
        cases[name] = Enhancer(backend="numba", **options).process, frames
    moving = list(hand_held(frames))
    for name, threads in ((MOVING, 1), (MOVING_ON_TWO, 2)):
        cases[name] = Enhancer(backend="numba", threads=threads).process, moving
    cases[FOURFOLD] = Enhancer(backend="numba", threads=1).process, list(map(tile_frame, frames))
    porch = list(decode(PORCH, count)) if PORCH.exists() and lumas[0].shape == (1080, 1920) else []
    if porch:
        cases["default, on a noisy porch camera"] = (
            Enhancer(backend="numba", threads=1).process,
            porch,
        )
    times: dict[str, list[float]] = {name: [] for name in cases}
    # Short turns, each compared with CLAHE's own, because a shared machine's speed swings by half.
    for first in range(0, ROUNDS * len(frames), TURN):
        for name, (process, inputs) in cases.items():
            there_and_back = to_and_fro(inputs)
            turn = [there_and_back[n % len(there_and_back)] for n in range(first, first + TURN)]
            started = time.perf_counter()
            for input in turn:
                process(input)
            each_s = (time.perf_counter() - started) / len(turn) / (4 if name == FOURFOLD else 1)
            times[name].append(1000 * each_s)
    peer = next(iter(times.values()))
    rows = [
        (name, np.median(ms), round(1000 / np.median(ms)), np.median(np.divide(ms, peer)))
        for name, ms in times.items()
    ]
    size = f"{frames[0].width}×{frames[0].height}"
    print_table([f"one {size} frame, one thread", "ms", "fps", "share of CLAHE"], rows)
    speed_up = np.median(np.divide(times[MOVING], times[MOVING_ON_TWO]))
    peers_speed_up = 2 * np.median(np.divide(peer, times[TWO_PEERS]))
    print(f"Two threads over one: {speed_up:.2f} when moving, {peers_speed_up:.2f} for CLAHE.\n")
