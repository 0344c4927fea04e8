"""Spreading a kernel over the cores, in spans of rows. No result depends on how rows are shared."""

import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from rope_stream.backends.interface import Job
from rope_stream.backends.numba.runtime.memory import make_padded

MIN_SAMPLES = 250_000
"""Samples in the smallest span worth a thread. Less work takes less time than waking one."""
SAMPLE_ROWS, FLOAT_ROWS = 40, 20
"""The most rows of scratch memory that a kernel needs."""


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    """The shared thread pool. Numba's own would abort if two streams used it at once."""
    return ThreadPoolExecutor(max(usable_cores() - 1, 1), "rope-stream kernels")


def usable_cores() -> int:
    """The number of cores available to the process, or NUMBA_NUM_THREADS if lower."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def _offer(job: Job) -> Future[object] | None:
    try:
        return _helpers().submit(job)
    except RuntimeError:  # The main thread has ended, and has closed every pool.
        return None


def _finish(job: Job, offered: Future[object] | None) -> None:
    """Never wait for a pool thread that is busy with something else."""
    if offered and not offered.cancel():
        offered.result()
    else:
        job()


class Cores:
    """Runs kernels whose last parameter is a `Span`."""

    def __init__(self, count: int | None, dtype: Any = np.int16, width: int = 0) -> None:
        self.count, self._dtype, self._width = count or usable_cores(), dtype, width
        self._own = threading.local()

    def reserve(self, width: int) -> None:
        """Make the scratch rows at least this wide."""
        self._width = max(self._width, width)

    def _run_span(self, kernel: Callable[..., None], arguments: Any, first: int, end: int) -> None:
        own = self._own
        if getattr(own, "width", -1) < self._width:
            kinds = (SAMPLE_ROWS, self._dtype), (FLOAT_ROWS, np.float32)
            own.width = self._width
            own.scratch = [make_padded((rows, own.width), dtype) for rows, dtype in kinds]
            own.scratch.append(make_padded((own.width,), np.int32))
        kernel(*arguments, *own.scratch, first, end)

    def run(self, kernel: Callable[..., None], rows: int, samples: int, *arguments: Any) -> None:
        """`samples` is a measure of the work."""
        count = min(self.count, samples // MIN_SAMPLES, rows)
        if count < 2:
            self._run_span(kernel, arguments, 0, rows)
            return
        spans = itertools.pairwise(rows * n // count for n in range(count + 1))
        self.share([functools.partial(self._run_span, kernel, arguments, *s) for s in spans])

    def share(self, jobs: Sequence[Job]) -> None:
        offers = [(job, _offer(job) if self.count > 1 else None) for job in jobs[1:]]
        try:
            jobs[0]()
        finally:
            for job, offered in reversed(offers):
                _finish(job, offered)


class SideQueue:
    """Jobs that run in order, beside the caller's own work if a core is free."""

    def __init__(self, is_threaded: bool) -> None:
        self._is_threaded = is_threaded
        self._finish: Job = lambda: None

    def add(self, job: Job) -> None:
        finish_earlier = self._finish

        def run_in_turn() -> None:
            finish_earlier()
            job()

        offered = _offer(run_in_turn) if self._is_threaded else None
        self._finish = functools.partial(_finish, run_in_turn, offered)

    def finish(self) -> None:
        finish, self._finish = self._finish, lambda: None
        finish()
