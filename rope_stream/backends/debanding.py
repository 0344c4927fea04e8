"""The broad mean that flat areas are drawn towards, to melt a codec's one-code steps and blocks."""

import numpy as np

from rope_stream.backends.filters import blur
from rope_stream.rope.levels import Array

CELL = 8
"""A cell is the mean of this many samples along the middle row of a square of this side."""
TAPS = np.array([1, 4, 6, 4, 1], np.float32) / 16


def first_cell_row(height: int) -> int:
    return min(CELL // 2, height - 1)


def count_cells(height: int, width: int) -> tuple[int, int]:
    return len(range(first_cell_row(height), height, CELL)), -(-width // CELL)


def plan_debanding(cells: Array, reach: float) -> tuple[Array, Array]:
    """The broad mean at each cell, and how far a sample there may move to it.

    That is `reach` where the cells around differ by no more than rounding, and nothing near an
    edge, which would otherwise grow a halo.
    """
    broad = blur(cells, TAPS)
    spread = blur((cells - broad) ** 2, TAPS)
    return broad, reach / (1 + (spread / reach**2) ** 2)
