"""Spreading a kernel over the cores, in bands of rows. No result depends on how rows are shared."""

import functools
import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numba

MIN_SAMPLES = 300_000
"""Samples in the smallest band worth a thread. Less work takes less time than waking one."""
MIN_ROWS = 4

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
        count = max(min(self._count, samples // MIN_SAMPLES, rows // MIN_ROWS), 1)
        return list(itertools.pairwise(rows * n // count for n in range(count + 1)))

    def run(self, jobs: Iterable[Job], samples: int) -> None:
        """Run the jobs on this thread and the pool's, never waiting for a busy pool thread."""
        waiting = iter(list(jobs))

        def work() -> None:
            for job in waiting:
                job()

        count = min(self._count, samples // MIN_SAMPLES)
        try:
            helpers = [_helpers().submit(work) for _ in range(count - 1)]
        except RuntimeError:  # The main thread has ended, and has closed every pool.
            helpers = []
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
