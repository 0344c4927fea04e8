"""Kernels that give each tile its gains. See `backends.numpy.illumination`.

A row of tiles is one row of each array, with each tile's bins or knots side by side.
"""

from typing import Any

import numpy as np

from rope_stream.backends.geometry import (
    BIN_SCALE,
    BINS,
    LAST_BIN_PLACE,
    SAMPLE_WEIGHT,
    TILE_SAMPLES,
    TILE_TAPS,
)
from rope_stream.backends.numba.render import PLACE, RUN, TABLE, InputPlanes
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.lanes import count_up, interleave, where
from rope_stream.backends.numba.runtime.memory import Grid, Span, loop, runs
from rope_stream.image.transfer import KNOTS

REACH = len(TILE_TAPS) // 2
POOLED = TABLE + 1
"""A scratch row."""


@vector_kernel(is_exact=False)
def count_levels(counts: Grid, rows: Grid, columns: Grid, source: InputPlanes, span: Span) -> None:
    """Each tile's own. `rows` and `columns` are from `locate_tile_samples`."""
    places = span.floats[PLACE]
    for tile_row in span.rows():
        own = counts[tile_row]
        for x in runs(counts.width, RUN):
            own[x] = 0
        for row in loop(tile_row * TILE_SAMPLES, (tile_row + 1) * TILE_SAMPLES):
            for x in runs(columns.width, TILE_SAMPLES):
                value = source.sample_value(rows[row], columns[x])
                places[x] = np.minimum(np.sqrt(np.maximum(value, 0)) * BIN_SCALE, LAST_BIN_PLACE)
            for column in loop(0, columns.width):
                place = places[column].astype(np.int64)
                first = (column >> TILE_SAMPLES.bit_length() - 1) * BINS
                lower = first + (place >> SAMPLE_WEIGHT.bit_length() - 1)
                upper_weight = place & SAMPLE_WEIGHT - 1
                own[lower] += SAMPLE_WEIGHT - upper_weight
                own[lower + 1] += upper_weight


@vector_kernel(is_exact=False)
def find_tile_gains(tiles: Grid, counts: Grid, likeness: Grid, gain_lut: Grid, span: Span) -> None:
    """Each gain is put beside that of the tile to its right.

    The four gains that a sample needs are then neighbours in memory.
    """
    pooled, gains, taps = span.floats[POOLED], span.floats[TABLE], list(enumerate(TILE_TAPS))
    likeness, table = likeness.unclamped(), gain_lut[0]

    def read_row(y: Any, x: Any) -> Any:
        is_inside = np.minimum(y, counts.height - 1 - y) >= 0
        return where(is_inside, counts[y, x], 0)

    for y in span.rows():
        for x in runs(counts.width, RUN):
            # The margins of `counts` are zero, and as wide as the taps reach.
            pooled[x] = sum(
                read_row(y + (down - REACH), x + (across - REACH) * BINS) * (first * second)
                for down, first in taps
                for across, second in taps
            )
        columns = counts.width >> BINS.bit_length() - 1
        for tile in loop(0, columns):
            for x in runs(KNOTS, RUN):
                weights, sums = likeness[0, BINS, x], likeness[1, BINS, x]
                for n in range(BINS):
                    count = pooled[tile * BINS + n]
                    weights = weights + likeness[0, n, x] * count
                    sums = sums + likeness[1, n, x] * count
                rows = np.minimum(sums / weights, gain_lut.height - 1.001)
                places = rows.astype(np.int32) * KNOTS + (count_up(RUN) + x.start)
                lower, upper = table.take(places), table.take(places + KNOTS)
                gains[x + tile * KNOTS] = lower + (upper - lower) * (rows - np.floor(rows))
        for knot in loop(1, KNOTS):
            ratio = ((knot - 1) * (knot - 1)).astype(np.float32) / (knot * knot)
            for place in loop(knot, columns * KNOTS, KNOTS):
                gains[place] = np.maximum(gains[place], (1 + gains[place - 1]) * ratio - 1)
        for x in runs((columns - 1) * KNOTS, RUN):
            tiles[y, x * 2] = interleave(gains[x], gains[x + KNOTS])
