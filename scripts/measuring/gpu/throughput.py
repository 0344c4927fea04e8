"""Frames a second through `Enhancer.process_all`, summed over processes that run at once."""

import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.synchronize import Barrier
from typing import NamedTuple

import av
import numpy as np

from measuring.gpu.scenes import SCENES, SETTLING_FRAMES, SIZES, make_frames, play
from measuring.gpu.step import Setup
from measuring.tables import print_table
from rope_stream import Enhancer

PROCESSES, EMULATED_PROCESSES = (1, 4, 8), (1, 2)
TURN_S, EMULATED_TURN_S = 0.7, 0.01

_barrier: Barrier


class Case(NamedTuple):
    backend: str
    threads: int | None = None
    on_device: bool = False


GPU_CASES = {"from the host": Case("cuda"), "on the device": Case("cuda", on_device=True)}
CPU_CASES = {"Numba, one core": Case("numba", 1), "Numba, all cores": Case("numba")}


def _keep_barrier(barrier: Barrier) -> None:
    global _barrier
    _barrier = barrier


def _count_frames(
    setup: Setup, scene: str, size: str, case: Case, turns: list[bool]
) -> list[float]:
    """One process's frames a second in each turn, or 0 in those that it sits out."""
    try:
        stored = np.load(setup.folder / f"{scene}.npy")
        frames = [av.VideoFrame.from_ndarray(planes, format="yuv420p") for planes in stored]
        inputs = play(frames, size, on_device=case.on_device)
        enhancer = Enhancer(backend=case.backend, threads=case.threads)
        results = enhancer.process_all(inputs)
        for _ in range(SETTLING_FRAMES):
            next(results)
        rates, turn_s = [], EMULATED_TURN_S if setup.is_emulated else TURN_S
        for takes_part in turns:
            if case.backend == "cuda":
                _barrier.wait()
            started, count = time.perf_counter(), 0
            while takes_part and time.perf_counter() < started + turn_s:
                next(results)
                count += 1
            rates.append(count / (time.perf_counter() - started) if count else 0.0)
    except BaseException:
        _barrier.abort()  # Else the others would wait for this process for ever.
        raise
    return rates


def measure_throughput(setup: Setup) -> str:
    counts = EMULATED_PROCESSES if setup.is_emulated else PROCESSES
    for scene in SCENES:
        np.save(setup.folder / scene, [frame.to_ndarray() for frame in make_frames(setup, scene)])
    context, most = multiprocessing.get_context("spawn"), max(counts)
    findings = []
    with ProcessPoolExecutor(most, context, _keep_barrier, (context.Barrier(most),)) as pool:
        for size, scene in itertools.product(SIZES, SCENES):
            rates: dict[str, float] = {}
            for name, case in GPU_CASES.items():
                runs = [
                    pool.submit(_count_frames, setup, scene, size, case, [n < c for c in counts])
                    for n in range(most)
                ]
                sums = np.sum([run.result() for run in runs], axis=0)
                rates |= {f"GPU, {name}, ×{c}": fps for c, fps in zip(counts, sums, strict=True)}
            for name, case in CPU_CASES.items():
                [rates[name]] = pool.submit(
                    _count_frames, setup, scene, size, case, [True]
                ).result()
            peer = rates["Numba, all cores"]
            rows = [(name, round(fps), fps / peer) for name, fps in rates.items()]
            print_table([f"{size}, {scene}; × processes", "fps", "over Numba on all cores"], rows)
            findings.append(f"{size} {scene} {rows[0][1]}, {rows[len(counts) - 1][1]}, {peer:.0f}")
    return f"fps in one process, in {most} and on Numba: {'; '.join(findings)}"
