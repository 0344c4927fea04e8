"""What a frame costs the host when the GPU's kernels are free. It needs g++, and no GPU.

The CUDA back end runs once on the emulation, and every download is kept. It then runs again with
kernels and transfers that do nothing, while the downloads are played back off the clock.
"""

import time
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

from measuring.frames import TURN
from measuring.hand_held import hand_held
from measuring.peers import decode, make_clahe
from measuring.tables import print_table
from rope_stream import Enhancer
from rope_stream.backends import choose_backend
from rope_stream.backends.cuda.program import read_source
from rope_stream.engine.scene.schedule import SETTLING_FRAMES
from rope_stream.media.frames.planes import plane_arrays
from tests.backends.cuda.emulation import fake_cupy, plugged_in
from tests.backends.cuda.emulation.build import kernel_names
from tests.backends.cuda.emulation.playback import Tape

ROUNDS = 5
AHEAD = 2
"""The frames that `process_all` has begun when it yields one."""


def _take(results: Iterator[av.VideoFrame], count: int) -> None:
    deque(islice(results, count), 0)


def _count_traffic(frames: list[av.VideoFrame], tape: Tape) -> list[float]:
    """Launches, waits, and kB up and down besides the picture, as means over the steady frames."""
    enhancer = Enhancer(backend="cuda")
    with tape.recording():
        results = enhancer.process_all(frames)
        _take(results, SETTLING_FRAMES)
        fake_cupy.log.clear()
        _take(results, steady := len(frames) - SETTLING_FRAMES - AHEAD)
        log = fake_cupy.log.copy()
        _take(results, AHEAD)
    names = Counter(name for name, _ in log)
    picture = sum(plane.nbytes for plane in plane_arrays(frames[0]))
    sizes = (sum(size for name, size in log if way in name) for way in ("up", "down"))
    launches = sum(names[name] for name in kernel_names(read_source()))
    return [
        launches / steady,
        names["wait"] / steady,
        *((n / steady - picture) / 1e3 for n in sizes),
    ]


def _time_host(frames: list[av.VideoFrame], tape: Tape) -> tuple[float, float]:
    """This thread's CPU time for a steady frame, in ms and in CLAHE calls."""
    clahe, turns = make_clahe(), []
    for _ in range(ROUNDS):
        enhancer = Enhancer(backend="cuda")
        with tape.playing():
            results = enhancer.process_all(frames)
            _take(results, SETTLING_FRAMES)
            for first in range(SETTLING_FRAMES, len(frames) - AHEAD, TURN):
                turn, started = frames[:-AHEAD][first : first + TURN], tape.clock()
                _take(results, len(turn))
                ours_s, started = tape.clock() - started, time.thread_time()
                for frame in turn:
                    clahe.apply(plane_arrays(frame)[0])
                turns.append((1000 * ours_s / len(turn), ours_s / (time.thread_time() - started)))
            _take(results, AHEAD)
    ms, share = np.median(turns, axis=0)
    return ms, share


def time_host_work(clip: Path, count: int) -> None:
    cv2.setNumThreads(1)
    frames, rows = list(decode(clip, SETTLING_FRAMES + count + AHEAD)), []
    if len(frames) <= SETTLING_FRAMES + AHEAD:
        raise SystemExit(
            f"{clip} is too short. Name a clip of over {SETTLING_FRAMES + AHEAD} frames."
        )
    with plugged_in():
        choose_backend("cuda")  # Its self-test must not be on the tape.
        for name, own in (("as it is", frames), ("moving and noisy", list(hand_held(frames)))):
            traffic = _count_traffic(own, tape := Tape())
            rows.append((name, *_time_host(own, tape), *traffic))
    costs = "ms", "share of CLAHE", "launches", "waits", "more kB up", "more kB down"
    print_table(
        [f"the host's work on one {frames[0].width}×{frames[0].height} frame", *costs], rows
    )
