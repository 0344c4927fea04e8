"""Kernels that apply the curve. See `backends.numpy.apply`."""

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE
from rope_stream.backends.numba.jit import (
    HALF,
    ZERO,
    f32,
    i32,
    kernel,
    step,
    u32,
    use_widest_vectors,
)
from rope_stream.backends.numba.value import real_chroma, spread_row
from rope_stream.rope.levels import Array

STRETCH = 16 * DITHER_SIDE


@step
def look_up(lifts: Array, indices: Array, found: Array) -> None:
    """Lookups stand alone, so that the loops around them vectorise."""
    for x in range(found.size):
        found[x] = lifts[u32(indices[x])]


@step
def to_index(value: float, scale: float, last: float) -> int:
    index: int = i32(min(max(value * scale + HALF, ZERO), last))
    return index


@step
def is_zero(row: Array) -> bool:
    highest = np.uint16(0)
    for x in range(row.size):
        highest = max(highest, row[x])
    return bool(highest == 0)


@step
def to_code(
    fine: float, floor: float, lift: float, scale: float, rounding: float, top: float
) -> int:
    lifted = fine + max(fine - floor, ZERO) * lift
    code: int = i32(min(max(lifted * scale + rounding, ZERO), top))
    return code


@step
def find_colour(excess: Array, across: int, width: int, start: int) -> tuple[int, int]:
    """The next run of stretches that have real colour in them, in columns of luma."""
    while start < width and is_zero(excess[start >> across : (start + STRETCH) >> across]):
        start += STRETCH
    end = start + STRETCH
    while end < width and not is_zero(excess[end >> across : (end + STRETCH) >> across]):
        end += STRETCH
    return min(start, width), min(end, width)


@step
def look_up_codes(source: Array, codes: Array, target: Array) -> None:
    """`codes` has a row for each column of the dither pattern."""
    groups = target.size // DITHER_SIDE
    for group in range(groups):
        for column in range(DITHER_SIDE):
            x = u32(group * DITHER_SIDE + column)
            target[x] = codes[column, source[x]]
    for x in range(groups * DITHER_SIDE, target.size):
        target[x] = codes[x % DITHER_SIDE, source[x]]


@kernel
def lift_luma(
    luma: Array,
    excess: Array,
    width: int,
    subsampling: tuple[int, int],
    shift: int,
    black: int,
    lifts: Array,
    lifts_shift: int,
    offsets: Array,
    result: Array,
    result_shift: int,
) -> None:
    use_widest_vectors()
    down, across = subsampling
    to_fine, floor = f32(1 << shift), f32(black)
    index_scale, last = f32(1 / (1 << lifts_shift)), f32(lifts.size - 1)
    scale, top = f32(1 / (1 << result_shift)), f32(0xFFFF >> result_shift)
    wide_excess = np.empty(excess.shape[1] << across, np.uint16)
    indices, found = np.empty(width, np.int32), np.empty(width, np.float32)
    # Without colour the result depends on luma alone, and for 8 bits a table is twice as fast.
    has_table = shift == 8 and width >= STRETCH
    grey_codes = np.empty((DITHER_SIDE, DITHER_SIDE, 256), result.dtype)
    for code in range(256 if has_table else 0):
        fine = f32(code) * to_fine
        lift = lifts[to_index(fine - floor, index_scale, last)]
        for y in range(DITHER_SIDE):
            for x in range(DITHER_SIDE):
                grey_codes[y, x, code] = to_code(fine, floor, lift, scale, offsets[y, x], top)
    for y in range(luma.shape[0]):
        phase, done = y % DITHER_SIDE, 0
        while done < width:
            start, end = (
                find_colour(excess[y >> down], across, width, done) if has_table else (0, width)
            )
            look_up_codes(luma[y, done:start], grey_codes[phase], result[y, done:start])
            source, target, rounding = (
                luma[y, start:end],
                result[y, start:end],
                offsets[phase, start:end],
            )
            spread_row(excess[y >> down, start >> across : -(-end >> across)], across, wide_excess)
            for x in range(target.size):
                value = f32(source[x]) * to_fine - floor + f32(wide_excess[x])
                indices[x] = to_index(value, index_scale, last)
            look_up(lifts, indices, found[: target.size])
            for x in range(target.size):
                target[x] = to_code(
                    f32(source[x]) * to_fine, floor, found[x], scale, rounding[x], top
                )
            done = end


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
    width: int,
    subsampling: tuple[int, int],
    shift: int,
    black: int,
    lifts: Array,
    lifts_shift: int,
    colour_floor: float,
    results: tuple[Array, Array],
    result_shift: int,
) -> None:
    use_widest_vectors()
    luma, u, v = planes
    down, across = subsampling
    to_mean, floor = f32((1 << shift) / (1 << (down + across))), f32(black)
    index_scale, last = f32(1 / (1 << lifts_shift)), f32(lifts.size - 1)
    to_fine, floor_squared = f32(1 << shift), f32(colour_floor**2)
    scale, top = f32(1 / (1 << result_shift)), f32(0xFFFF >> result_shift)
    indices, found = np.empty(excess.shape[1], np.int32), np.empty(excess.shape[1], np.float32)
    for y in range(excess.shape[0]):
        excess_row = excess[y]
        u_row, v_row, u_target, v_target = u[y], v[y], results[0][y], results[1][y]
        if is_zero(excess_row):  # No real colour, as in much of the night and all of infrared.
            for x in range(found.size):
                u_target[x] = i32(min(f32(u_row[x]) * to_fine * scale + HALF, top))
                v_target[x] = i32(min(f32(v_row[x]) * to_fine * scale + HALF, top))
            continue
        sum_cells(luma, y, width, subsampling, found)
        for x in range(found.size):
            mean = found[x] * to_mean - floor + f32(excess_row[x])
            indices[x] = to_index(mean, index_scale, last)
        look_up(lifts, indices, found)
        for x in range(found.size):
            cb, cr = f32(u_row[x]) * to_fine, f32(v_row[x]) * to_fine
            real_cb, real_cr = real_chroma(cb, cr, floor_squared)
            lift = found[x] if excess_row[x] else ZERO
            u_target[x] = i32(min(max((cb + real_cb * lift) * scale + HALF, ZERO), top))
            v_target[x] = i32(min(max((cr + real_cr * lift) * scale + HALF, ZERO), top))
