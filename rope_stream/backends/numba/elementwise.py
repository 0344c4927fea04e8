"""Compiling the engine's formulas. See `backends.elementwise`."""

import array
import functools
from typing import Any

import numpy as np

from rope_stream.backends.elementwise import Formula, run_in_numpy
from rope_stream.backends.numba.runtime.jit import VectorKernel, vector_kernel
from rope_stream.backends.numba.runtime.memory import Grid, Run, Span, pack, runs
from rope_stream.image.levels import Array

RUN = 16
NO_SCRATCH = None, None, None


def _read(operand: Any, y: Any, x: Run) -> Any:
    if type(operand) is tuple:
        return tuple(_read(part, y, x) for part in operand)
    is_plane = isinstance(operand, Grid) and len(operand.shape) == 2
    return operand.unclamped()[y, x] if is_plane else operand


@functools.cache
def _make_kernel(formula: Formula, side: int) -> VectorKernel:
    def apply(results: Grid, operands: Any, span: Span) -> None:
        width = side * results.width
        for y in span.rows():
            for run in runs(width, RUN):
                # These arrays have no margins, so the last run overlaps the one before it.
                x = Run(np.minimum(run.start, width - RUN), RUN)
                found = (formula(*_read(operands, side * y + n, x)) for n in range(side))
                for plane, parts in enumerate(zip(*found, strict=True)):
                    rows: Any = sum(parts)
                    means = sum(rows[n::side] for n in range(side)) * side**-2
                    results.unclamped()[plane, y, x // side] = means

    # The cache tells kernels apart by their names.
    apply.__name__ = f"{formula.__module__}.{formula.__name__}.{side}".replace(".", "_")
    return vector_kernel()(apply)


def run_compiled(formula: Formula, operands: tuple[Any, ...], side: int, results: Array) -> None:
    _, height, width = results.shape
    if side * width < RUN:
        run_in_numpy(formula, operands, side, results)
        return
    words: list[float] = []
    function = _make_kernel(formula, side)((pack((results, operands), words), NO_SCRATCH))
    arguments = array.array("d", words)
    function.ctypes(arguments.buffer_info()[0], 0, 0, height)
