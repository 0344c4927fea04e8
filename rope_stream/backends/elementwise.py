"""The engine's formulas on small arrays, which a back end may compile.

On a thumbnail, NumPy takes longer to start an operation than to do it. These formulas follow the
rules of `backends.formulas`, so they give the same bits whether they are compiled or not.
"""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from rope_stream.image.levels import Array

Formula = Callable[..., Sequence[Any]]
FormulaRunner = Callable[[Formula, tuple[Any, ...], int, Array], None]
"""Fills the array with a formula's results for the operands, averaged in squares of that side."""


def run_in_numpy(formula: Formula, operands: tuple[Any, ...], side: int, results: Array) -> None:
    for result, found in zip(results, formula(*operands), strict=True):
        rows: Any = sum(found[n::side] for n in range(side))
        result[...] = sum(rows[:, n::side] for n in range(side)) * side**-2


formula_runner: ContextVar[FormulaRunner] = ContextVar("formula_runner", default=run_in_numpy)
"""That of the back end whose frame this thread is working on."""


def elementwise(results: int, side: int = 1) -> Callable[[Formula], Callable[..., Array]]:
    """The formula's results come as the planes of one array, averaged in squares of that side.

    An operand is a float32 plane like the first, a table with one axis to `take` from, a number,
    None, or a tuple of those. Two numbers may meet only if they are float32.
    """

    def decorate(formula: Formula) -> Callable[..., Array]:
        @functools.wraps(formula)
        def run(*operands: Any) -> Array:
            height, width = operands[0].shape
            found = np.empty((results, height // side, width // side), np.float32)
            formula_runner.get()(formula, operands, side, found)
            return found

        return run

    return decorate
