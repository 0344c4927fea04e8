"""Kernels that apply the curves. See `backends.numpy.apply`."""

import functools

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE
from rope_stream.backends.interface import ToneMap
from rope_stream.backends.numba.planes import sum_boxes
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import LANES, Lanes, interleave, sqrt, truncate
from rope_stream.backends.numba.runtime.memory import (
    Row,
    as_indices,
    load,
    look_up,
    look_up_four,
    row_of,
    store,
)
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, U16_MAX
from rope_stream.image.transfer import KNOT_SCALE, KNOTS

ONE_CURVE = np.zeros((0, 0), np.float32)
"""In place of `locate_columns`."""


def arrange_table(tone_map: ToneMap) -> Array:
    """A row for each row of tiles, with each gain beside that of the tile to its right.

    The four gains that a sample needs are then neighbours in memory.
    """
    gains = tone_map.gain_lut
    if gains.ndim == 1:
        return gains[None]
    rows, columns, _ = gains.shape
    pairs = np.empty((rows, max(columns - 1, 1), KNOTS, 2), np.float32)
    pairs[..., 0], pairs[..., 1] = gains[:, : pairs.shape[1]], gains[:, -pairs.shape[1] :]
    return pairs.reshape(rows, -1)


@functools.lru_cache(maxsize=16)
def locate_columns(width: int, tiles: int) -> Array:
    """For each column, where its two tiles start in a row of the table, and the second's weight."""
    columns = np.arange(width + LANES, dtype=np.float32)
    position = ((columns + 0.5) * (tiles / width) - 0.5).clip(0, tiles - 1)
    first = np.minimum(np.floor(position), max(tiles - 2, 0))
    return np.array([first * (2 * KNOTS), position - first])


@step
def blend_tiles(table: Array, columns: Array, down: float, scratch: Array) -> Row:
    """The table for one row, whose place in the picture is `down`, from 0 to 1."""
    if columns.shape[0] == 0:
        return row_of(table, 0)
    position, blended = max(down * table.shape[0] - 0.5, 0.0), row_of(scratch, 3)
    upper, lower = row_of(table, int(position)), row_of(table, int(position) + 1)
    for x in range(0, table.shape[1], LANES):
        above = load(upper, x)
        store(blended, x, above + (position - int(position)) * (load(lower, x) - above))
    return blended


@step
def locate_gains(value: Lanes, x: int, shift: int, columns: Array, scratch: Array) -> None:
    """Note where in the table a run's gains are, for a later loop to look them up."""
    indices = as_indices(row_of(scratch, 1))
    if columns.shape[0] == 0:
        store(indices, x, min(max(value * (1 / (1 << shift)) + 0.5, 0), U16_MAX >> shift))
    else:
        place = min(sqrt(max(value, 0)) * KNOT_SCALE, KNOTS - 1.001)
        knot = truncate(place)
        store(indices, x, load(row_of(columns, 0), x) + 2 * knot)
        store(row_of(scratch, 2), x, place - knot)


@step
def look_up_gains(table: Row, x: int, columns: Array, scratch: Array) -> Lanes:
    indices = as_indices(row_of(scratch, 1))
    if columns.shape[0] == 0:
        return look_up(table, indices, x)
    left, right, next_left, next_right = look_up_four(table, indices, x)
    across = load(row_of(columns, 1), x)
    gain, next_gain = left + across * (right - left), next_left + across * (next_right - next_left)
    return gain + load(row_of(scratch, 2), x) * (next_gain - gain)


@kernel
def amplify_luma(
    result: Array,
    luma: Array,
    max_rgb_minus_luma: Array,
    down: int,
    across: int,
    shift: int,
    black: int,
    table: Array,
    table_shift: int,
    columns: Array,
    result_shift: int,
    offsets: Array,
    scratch: Array,
    band: Band,
) -> None:
    height, width = result.shape
    to_code, top = 1 / (1 << result_shift), U16_MAX >> result_shift
    for y in range(band[0], band[1]):
        row, extras = row_of(luma, y), row_of(max_rgb_minus_luma, y >> down)
        for x in range(0, width, LANES):
            extra = load(extras, x >> across)
            if across > 0:
                extra = interleave(extra, extra)
            if across > 1:
                extra = interleave(extra, extra)
            value = load(row, x) * (1 << shift) - black + extra
            locate_gains(value, x, table_shift, columns, scratch)
        gains = blend_tiles(table, columns, (y + 0.5) / height, scratch)
        codes, rounding = row_of(result, y), load(row_of(offsets, y % DITHER_SIDE), 0)
        for x in range(0, width, LANES):
            u16 = load(row, x) * (1 << shift)
            amplified = max(u16 - black, 0) * look_up_gains(gains, x, columns, scratch) + u16
            store(codes, x, min(amplified * to_code + rounding, top))


@kernel
def amplify_chroma(
    new_u: Array,
    new_v: Array,
    luma: Array,
    u: Array,
    v: Array,
    max_rgb_minus_luma: Array,
    down: int,
    across: int,
    shift: int,
    black: int,
    table: Array,
    table_shift: int,
    columns: Array,
    result_shift: int,
    scratch: Array,
    band: Band,
) -> None:
    (height, width), sums = new_u.shape, row_of(scratch, 0)
    to_code, top = 1 / (1 << result_shift), U16_MAX >> result_shift
    to_mean, middle = (1 << shift) / (1 << down + across), U16_CENTRE * to_code + 0.5
    for y in range(band[0], band[1]):
        extras = row_of(max_rgb_minus_luma, y)
        sum_boxes(sums, luma, y, 1 << down, 1 << across)
        for x in range(0, width, LANES):
            value = load(sums, x) * to_mean - black + load(extras, x)
            locate_gains(value, x, table_shift, columns, scratch)
        gains = blend_tiles(table, columns, (y + 0.5) / height, scratch)
        for x in range(0, width, LANES):
            gain = look_up_gains(gains, x, columns, scratch) * min(load(extras, x), 1) + 1
            cb = (load(row_of(u, y), x) * (1 << shift) - U16_CENTRE) * gain
            cr = (load(row_of(v, y), x) * (1 << shift) - U16_CENTRE) * gain
            store(row_of(new_u, y), x, min(cb * to_code + middle, top))
            store(row_of(new_v, y), x, min(cr * to_code + middle, top))
