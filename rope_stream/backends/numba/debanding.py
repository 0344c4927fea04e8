"""Kernels for the broad mean that flat areas are drawn towards. See `backends.numpy.debanding`."""

import numpy as np

from rope_stream.backends.constants import CELL, CELL_TAPS
from rope_stream.backends.numba.runtime.grids import align_stack, load, repeat_edges, store
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import LANES, Lanes, deal, spread
from rope_stream.image.levels import Array

HALF_CELL = CELL // 2
RAMP = ((np.arange(LANES, dtype=np.float32) + HALF_CELL) % CELL + 0.5)[None] / CELL
"""How far each lane lies from the middle of one cell towards the next."""


@step
def blur_cells(cells: Array, y: int, width: int, scratch: Array, result: Array) -> None:
    last = len(cells) - 1
    for x in range(0, width, LANES):
        total = load(cells, max(y - 2, 0), x) * CELL_TAPS[0]
        for tap in range(1, 5):
            total = total + load(cells, min(max(y + tap - 2, 0), last), x) * CELL_TAPS[tap]
        store(scratch, 0, x, total)
    repeat_edges(scratch, 0, width)
    for x in range(0, width, LANES):
        total = load(scratch, 0, x - 2) * CELL_TAPS[0]
        for tap in range(1, 5):
            total = total + load(scratch, 0, x + tap - 2) * CELL_TAPS[tap]
        store(result, y, x, total)


@kernel
def plan_debanding(
    cells: Array, width: int, max_change: float, scratch: Array, broad: Array, allowed: Array
) -> None:
    """It uses up `cells`."""
    align_stack()
    for y in range(len(cells)):
        blur_cells(cells, y, width, scratch, broad)
    for y in range(len(cells)):
        for x in range(0, width, LANES):
            difference = (load(cells, y, x) - load(broad, y, x)) * (1 / max_change)
            store(cells, y, x, difference * difference)
    for y in range(len(cells)):
        blur_cells(cells, y, width, scratch, allowed)
        for x in range(0, width, LANES):
            unevenness = load(allowed, y, x)
            store(allowed, y, x, max_change / (1 + unevenness * unevenness))


@step
def prepare_row(cells: Array, y: int, width: int, row: int, prepared: Array) -> None:
    """The cells as they are at the height of the picture's row y, for `stretch`."""
    above, offset = divmod(max(y - HALF_CELL, 0), CELL)
    below, count = min(above + 1, len(cells) - 1), (width + CELL - 1) // CELL
    for x in range(0, count, LANES):
        upper = load(cells, above, x)
        store(prepared, row, x, upper + offset / CELL * (load(cells, below, x) - upper))
    repeat_edges(prepared, row, count)


@step
def stretch(prepared: Array, row: int, x: int) -> Lanes:
    """Linear between the middles of the cells."""
    left = load(prepared, row, x // CELL - 1)
    rise = load(prepared, row, x // CELL) - left
    return spread(left, CELL, HALF_CELL) + spread(rise, CELL, HALF_CELL) * deal(load(RAMP, 0, 0))
