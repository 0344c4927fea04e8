"""Medians of a few neighbours, from minima and maxima alone. They are written like `formulas`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def _sort(values: Iterable[Any]) -> list[Any]:
    """A compiler drops the comparisons whose results are not used."""
    ranked: list[Any] = []
    for value in values:
        for place, other in enumerate(ranked):
            ranked[place], value = np.minimum(other, value), np.maximum(other, value)
        ranked.append(value)
    return ranked


def _sort_square(values: Sequence[Any], side: int) -> list[list[Any]]:
    """So that each row and each column rises. The median then lies near the rising diagonal."""
    rows = [_sort(values[side * y + x] for x in range(side)) for y in range(side)]
    return [_sort(column) for column in zip(*rows, strict=True)]


def median_of_9(values: Sequence[Any]) -> Any:
    square = _sort_square(values, 3)
    return _sort(square[n][2 - n] for n in range(3))[1]


def median_of_25(values: Sequence[Any]) -> Any:
    square = _sort_square(values, 5)
    below = _sort(square[n][3 - n] for n in range(4))[-1]
    middle = _sort(square[n][4 - n] for n in range(5))[2]
    above = _sort(square[n][5 - n] for n in range(1, 5))[0]
    return _sort([below, middle, above])[1]
