"""Running a list of kernels on the cores, with no return to Python between them.

Each kernel's rows are cut into spans. Every thread takes spans until none is left, so none waits
for a thread that has yet to start. No result depends on who takes which.
"""

import array
import ctypes
import functools
import sys
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from rope_stream.backends.numba.runtime.helpers import HELPERS, Action
from rope_stream.backends.numba.runtime.jit import VectorKernel, kernel, row_of
from rope_stream.backends.numba.runtime.memory import make_padded, pack
from rope_stream.core.quota import count_cores
from rope_stream.image.levels import Array

MIN_SAMPLES = 250_000
"""Samples in the least work that is worth a thread. Less takes less time than waking one."""
MIN_SPAN = 16_000
"""The same for a span, once the threads are awake."""
SPANS_PER_THREAD = 3
"""With more than one, a fast thread can take over from a slow one."""
SAMPLE_ROWS, FLOAT_ROWS = 40, 20
"""The most rows of scratch memory that a kernel needs."""


class Step(NamedTuple):
    kernel: VectorKernel
    rows: int
    samples: int
    """A measure of the work."""
    arguments: tuple[Any, ...]


class Call(NamedTuple):
    """A step that is ready to run, as often as wanted. It sees its arrays as they are then."""

    entry: tuple[int, int, int, int]
    """The addresses of the function and of its words, and the numbers of rows and of spans."""
    step: Step
    words: object
    """Like the step's arrays, they must outlive the call."""


def usable_cores() -> int:
    """The number of cores available to the process, or NUMBA_NUM_THREADS if lower."""
    return min(count_cores(), int(numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]


@functools.cache
def _count_helpers() -> int:
    return max(usable_cores() - 1, 1)


@functools.cache
def _find_yield() -> int:
    """The address of the system's call that lets another thread have the core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _declare_add(_typing: Any, counters: Any, place: Any, amount: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(values[0], [values[1]]), values[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


def _declare_call(_typing: Any, address: Any, arguments: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        words = [builder.extract_value(values[1], n) for n in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [word.type for word in words])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return numba.void(numba.int64, arguments), generate


_fetch_and_add: Any = intrinsic(_declare_add)
_call: Any = intrinsic(_declare_call)


@kernel
def _take_spans(
    table: Array, counters: Array, scratch: int, thread: int, threads: int, give_way: int
) -> None:
    """For each step, the counters hold the claims on each span, and then the spans finished."""
    finished = counters.shape[1] - 1
    for number in range(table.shape[0]):
        step, own = row_of(table, number), row_of(counters, number)
        function, arguments, rows, spans = step[0], step[1], step[2], step[3]
        for turn in range(spans):
            # Each thread starts at its own part of the picture, which its cache may still hold.
            span = (thread * spans // threads + turn) % spans
            if not _fetch_and_add(own, span, 1):
                first, end = rows * span // spans, rows * (span + 1) // spans
                _call(function, (arguments, scratch, first, end))
                _fetch_and_add(own, finished, 1)
        while _fetch_and_add(own, finished, 0) < spans:
            _call(give_way, ())


class Cores:
    def __init__(self, count: int | None, dtype: Any = np.int16, width: int = 0) -> None:
        self.count, self._dtype, self._width = count or usable_cores(), dtype, width
        self._own = threading.local()

    def reserve(self, width: int) -> None:
        """Make the scratch rows at least this wide."""
        self._width = max(self._width, width)

    def _find_scratch(self) -> Any:
        """This thread's: the `kinds` and the `address` of the arrays of a `Span`."""
        own = self._own
        if getattr(own, "width", -1) < self._width:
            own.width, own.words = self._width, []
            shapes = (SAMPLE_ROWS, own.width), (FLOAT_ROWS, own.width), (own.width,)
            own.arrays = (*map(make_padded, shapes, (self._dtype, np.float32, np.int32)),)
            own.kinds = pack(own.arrays, own.words)
            own.words = np.array(own.words, float)
            own.address = own.words.ctypes.data
        return own

    def prepare(self, step: Step) -> Call:
        words: list[float] = []
        function = step.kernel((pack(step.arguments, words), self._find_scratch().kinds))
        stored = array.array("d", words)
        most = SPANS_PER_THREAD * self.count if self.count > 1 else 1
        spans = max(min(most, step.samples // MIN_SPAN, step.rows), 1)
        return Call((function.address, stored.buffer_info()[0], step.rows, spans), step, stored)

    def run(self, *steps: Step) -> None:
        self.run_calls([*map(self.prepare, steps)])

    def run_calls(self, calls: Sequence[Call]) -> None:
        """In order."""
        self.start(calls)()

    def start(self, calls: Sequence[Call]) -> Action:
        """Set the other threads to work. The result joins them, and returns when all is done."""
        samples = sum([call.step.samples for call in calls])
        threads = max(min(self.count, samples // MIN_SAMPLES), 1)
        table = np.array([call.entry for call in calls], np.int64)
        counters = np.zeros((len(table), SPANS_PER_THREAD * self.count + 1), np.int64)

        # A helper holds the calls, since after Ctrl-C it goes on while its caller drops them.
        def work(thread: int, _calls: Sequence[Call] = tuple(calls)) -> None:
            scratch = self._find_scratch().address
            _take_spans(table, counters, scratch, thread, threads, _find_yield())

        offers: list[Action] = [functools.partial(work, thread) for thread in range(1, threads)]
        if offers:
            HELPERS.hire(_count_helpers())
            HELPERS.offer(offers)

        def join() -> None:
            work(0)
            offers.clear()

        return join
