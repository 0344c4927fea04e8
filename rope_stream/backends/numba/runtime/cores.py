"""Spreading a kernel over the cores, in bands of rows. No result depends on how rows are shared."""

import functools
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba

from rope_stream.backends.constants import CELL

MIN_SAMPLES = 300_000
"""Samples in the smallest band worth a thread. Less work takes less time than waking one."""

Band = tuple[int, int]
Job = Callable[[], None]


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    """The shared thread pool. Numba's own would abort if two streams used it at once."""
    return ThreadPoolExecutor(max(usable_cores() - 1, 1), "rope-stream kernels")


def usable_cores() -> int:
    """The number of cores available to the process, or NUMBA_NUM_THREADS if lower."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


class Cores:
    def __init__(self, count: int | None) -> None:
        self._count = count or usable_cores()

    def split(self, rows: int, samples: int) -> list[Band]:
        """Bands of whole cells."""
        count, cells = min(self._count, samples // MIN_SAMPLES), -(-rows // CELL)
        if count < 2:
            return [(0, rows)]
        edges = {min(cells * n // count * CELL, rows) for n in range(count + 1)}
        return list(itertools.pairwise(sorted(edges)))

    def run(self, jobs: Sequence[Job]) -> None:
        """Run the jobs on this thread and the pool's, never waiting for a busy pool thread."""
        waiting = iter(jobs)

        def work() -> None:
            for job in waiting:
                job()

        try:
            helpers = [_helpers().submit(work) for _ in jobs[1:]]
        except RuntimeError:  # The main thread has ended, and has closed every pool.
            helpers = []
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
