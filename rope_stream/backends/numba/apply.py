"""Kernels that apply the curve. See `backends.numpy.apply`."""

from typing import NamedTuple

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE
from rope_stream.backends.numba.cores import Band
from rope_stream.backends.numba.jit import (
    HALF,
    ZERO,
    f32,
    i32,
    kernel,
    step,
    use_widest_vectors,
)
from rope_stream.backends.numba.narrow import minus, plus, shift_left, shift_right
from rope_stream.backends.numba.value import CENTRE, real_share, spread_row
from rope_stream.picture import FINE_TOP
from rope_stream.rope.levels import Array


class Source(NamedTuple):
    width: int
    down: int
    across: int
    shift: int
    black: int


@step
def look_up(lifts: Array, indices: Array, found: Array) -> None:
    """Lookups stand alone, so that the loops around them vectorise. Most of their cost is in
    instructions, so four indices are loaded as one word."""
    for x in range(indices.size):
        word, low = indices[x], np.uint64(0xFFFF)
        found[4 * x], found[4 * x + 1] = lifts[word & low], lifts[word >> np.uint64(16) & low]
        found[4 * x + 2] = lifts[word >> np.uint64(32) & low]
        found[4 * x + 3] = lifts[word >> np.uint64(48)]


@step
def is_zero(row: Array) -> bool:
    use_widest_vectors()
    highest = np.uint16(0)
    for x in range(row.size):
        highest = max(highest, row[x])
    return bool(highest == 0)


@step
def index_luma(
    luma: Array, excess: Array, source: Source, lifts_shift: int, indices: Array
) -> None:
    """In 16 bits, where a sum that overflows stops at the table's end as it should."""
    use_widest_vectors()
    shift, black, half = source.shift, source.black, 1 << lifts_shift >> 1
    for x in range(source.width):
        fine = shift_left(luma[x], shift)
        extra = minus(plus(excess[x], half), minus(black, fine))
        indices[x] = shift_right(plus(minus(fine, black), extra), lifts_shift)


@step
def scale_luma(
    luma: Array, source: Source, lifts: Array, rounding: Array, result_shift: int, result: Array
) -> None:
    use_widest_vectors()
    scale, top = f32((1 << source.shift) / (1 << result_shift)), f32(FINE_TOP >> result_shift)
    black = f32(source.black / (1 << result_shift))
    for x in range(source.width):
        code = f32(luma[x]) * scale
        lifted = code + max(code - black, ZERO) * lifts[x] + rounding[x]
        result[x] = i32(min(max(lifted, ZERO), top))


@kernel
def lift_luma(
    luma: Array,
    excess: Array,
    source: Source,
    lifts: Array,
    lifts_shift: int,
    result_shift: int,
    offsets: Array,
    result: Array,
    band: Band,
) -> None:
    padded = (source.width + 7) // 4 * 4
    wide_excess, indices = np.empty(padded, np.uint16), np.zeros(padded, np.uint16)
    found, words = np.empty(padded, np.float32), indices.view(np.uint64)
    for y in range(band[0], band[1]):
        if y == band[0] or y % (1 << source.down) == 0:
            spread_row(excess[y >> source.down], source.across, wide_excess)
        index_luma(luma[y], wide_excess, source, lifts_shift, indices)
        look_up(lifts, words, found)
        scale_luma(luma[y], source, found, offsets[y % DITHER_SIDE], result_shift, result[y])


@step
def sum_cells(luma: Array, y: int, width: int, subsampling: tuple[int, int], sums: Array) -> None:
    """The luma under each chroma sample of a row, repeating the last row and column if need be."""
    use_widest_vectors()
    down, across = subsampling
    first, last, done = y << down, len(luma) - 1, 0
    upper, lower = luma[first], luma[min(first + down, last)]
    if down <= 1 and across == 1:
        done, weight = width >> 1, f32(0.5 * (1 << down))
        for x in range(done):
            pairs = i32(upper[2 * x]) + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
            sums[x] = f32(i32(pairs)) * weight
    elif down == across == 0:
        done = width
        for x in range(done):
            sums[x] = upper[x]
    for x in range(done, sums.size):
        sums[x] = 0
        for cell in range(1 << (down + across)):
            column = (x << across) + cell % (1 << across)
            sums[x] += luma[min(first + (cell >> across), last), min(column, width - 1)]


@kernel
def lift_chroma(
    planes: tuple[Array, Array, Array],
    excess: Array,
    source: Source,
    lifts: Array,
    lifts_shift: int,
    result_shift: int,
    colour_floor: float,
    results: tuple[Array, Array],
    band: Band,
) -> None:
    use_widest_vectors()
    luma, u, v = planes
    width, down, across, shift, black = source
    to_mean, floor = f32((1 << shift) / (1 << (down + across))), f32(black)
    index_scale, last = f32(1 / (1 << lifts_shift)), f32(lifts.size - 1)
    to_fine, floor_squared = f32(1 << shift), f32(colour_floor**2)
    scale, top = f32(1 / (1 << result_shift)), f32(FINE_TOP >> result_shift)
    middle = CENTRE * scale + HALF
    count, padded = excess.shape[1], (excess.shape[1] + 3) // 4 * 4
    indices, found = np.zeros(padded, np.uint16), np.empty(padded, np.float32)
    words = indices.view(np.uint64)
    for y in range(band[0], band[1]):
        excess_row = excess[y]
        u_row, v_row, u_target, v_target = u[y], v[y], results[0][y], results[1][y]
        if is_zero(excess_row):  # No real colour, as in much of the night and all of infrared.
            for x in range(count):
                u_target[x] = i32(min(f32(u_row[x]) * to_fine * scale + HALF, top))
                v_target[x] = i32(min(f32(v_row[x]) * to_fine * scale + HALF, top))
            continue
        sum_cells(luma, y, width, (down, across), found[:count])
        for x in range(count):
            mean = found[x] * to_mean - floor + f32(excess_row[x])
            indices[x] = i32(min(max(mean * index_scale + HALF, ZERO), last))
        look_up(lifts, words, found)
        for x in range(count):
            cb, cr = f32(u_row[x]) * to_fine - CENTRE, f32(v_row[x]) * to_fine - CENTRE
            lift = found[x] if excess_row[x] else ZERO
            gain = real_share(cb, cr, floor_squared) * lift * scale + scale
            u_target[x] = i32(min(max(cb * gain + middle, ZERO), top))
            v_target[x] = i32(min(max(cr * gain + middle, ZERO), top))
