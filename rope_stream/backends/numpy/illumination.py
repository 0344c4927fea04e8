"""The illumination of each level in each tile, and the gain that it calls for."""

import cv2
import numpy as np

from rope_stream.backends.filters import multiply
from rope_stream.backends.geometry import (
    BIN_SCALE,
    BINS,
    LAST_BIN_PLACE,
    SAMPLE_WEIGHT,
    TILE_SAMPLES,
    TILE_TAPS,
    Shape,
    locate_tile_samples,
)
from rope_stream.image.levels import Array
from rope_stream.image.transfer import KNOTS


def count_levels(value: Array, tiles: Shape) -> Array:
    """How much of each tile and of those around it lies at each bin: a bilateral grid."""
    rows, columns = map(locate_tile_samples, value.shape, tiles)
    roots = np.sqrt(value[rows[:, None], columns].clip(0), dtype=np.float32)
    places = np.minimum(roots * BIN_SCALE, LAST_BIN_PLACE).astype(np.intp)
    bins, upper_weights = np.divmod(places, SAMPLE_WEIGHT)
    down, across = np.indices(places.shape) // TILE_SAMPLES
    counts = np.zeros((*tiles, BINS), np.float32)
    np.add.at(counts, (down, across, bins), (SAMPLE_WEIGHT - upper_weights).astype(np.float32))
    np.add.at(counts, (down, across, bins + 1), upper_weights.astype(np.float32))
    taps = np.array(TILE_TAPS, np.float32)
    return cv2.sepFilter2D(counts, -1, taps, taps, borderType=cv2.BORDER_CONSTANT)


def _keep_rising(gains: Array) -> Array:
    """No level may come out darker than a lower one, or a blurred edge would get an outline."""
    # A grows with the square of its knot's number. Black has no output to keep.
    squares = np.arange(KNOTS, dtype=np.float32) ** 2
    highest = np.maximum.accumulate((1 + gains) * squares, axis=-1)
    gains[..., 1:] = np.maximum(gains[..., 1:], highest[..., :-1] / squares[1:] - 1)
    return gains


def find_tile_gains(counts: Array, likeness: Array, gain_lut: Array) -> Array:
    """For each tile and knot, the gain under the illumination that such a pixel has there.

    That is a weighted mean of the levels around it, as a row of the table. `likeness[0]` has each
    bin's weight for each knot, and `likeness[1]` that times the bin's row. Their last rows are
    always added once, so that a level with no like around it is its own illumination.
    """
    weights, sums = (multiply(counts, terms[:BINS]) + terms[BINS] for terms in likeness)
    rows = np.minimum(sums / weights, len(gain_lut) - 1.001)
    below, knots = rows.astype(np.intp), np.arange(KNOTS)
    lower, upper = gain_lut[below, knots], gain_lut[below + 1, knots]
    return _keep_rising(lower + (upper - lower) * (rows - np.floor(rows)))
