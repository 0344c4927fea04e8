"""Spreading a kernel over the cores, in bands of rows. No result depends on how rows are shared."""

import functools
import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numba

LEAST_SAMPLES = 300_000
"""A smaller band is done sooner than another thread wakes."""
LEAST_ROWS = 4

Band = tuple[int, int]
Job = Callable[[], None]


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    """Not Numba's own pool, which ends the process when two streams use it at once."""
    return ThreadPoolExecutor(max(usable_cores() - 1, 1), "rope-stream kernels")


def usable_cores() -> int:
    """Those that the process may run on, unless NUMBA_NUM_THREADS says fewer."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


class Cores:
    def __init__(self, count: int | None) -> None:
        self._count = count or usable_cores()

    def split(self, rows: int, samples: int) -> list[Band]:
        count = max(min(self._count, samples // LEAST_SAMPLES, rows // LEAST_ROWS), 1)
        return list(itertools.pairwise(rows * n // count for n in range(count + 1)))

    def run(self, jobs: Iterable[Job], samples: int) -> None:
        """The caller works too, so it never waits for a helper that is busy with another stream."""
        waiting = iter(list(jobs))

        def work() -> None:
            for job in waiting:
                job()

        count = min(self._count, samples // LEAST_SAMPLES)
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
