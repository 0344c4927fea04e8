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


@step
def look_up(lifts: Array, indices: Array, found: Array) -> None:
    """Lookups stand alone, so that the loops around them vectorise."""
    for x in range(found.size):
        found[x] = lifts[u32(indices[x])]


@step
def to_index(value: float, scale: float, last: float) -> int:
    index: int = i32(min(max(value * scale + HALF, ZERO), last))
    return index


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
    for y in range(luma.shape[0]):
        source, target, rounding = luma[y], result[y], offsets[y % DITHER_SIDE]
        if y % (1 << down) == 0:
            spread_row(excess[y >> down], across, wide_excess)
        for x in range(width):
            value = f32(source[x]) * to_fine - floor + f32(wide_excess[x])
            indices[x] = to_index(value, index_scale, last)
        look_up(lifts, indices, found)
        for x in range(width):
            fine = f32(source[x]) * to_fine
            lifted = fine + max(fine - floor, ZERO) * found[x]
            target[x] = i32(min(max(lifted * scale + rounding[x], ZERO), top))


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
        sum_cells(luma, y, width, subsampling, found)
        excess_row = excess[y]
        for x in range(found.size):
            mean = found[x] * to_mean - floor + f32(excess_row[x])
            indices[x] = to_index(mean, index_scale, last)
        look_up(lifts, indices, found)
        u_row, v_row, u_target, v_target = u[y], v[y], results[0][y], results[1][y]
        for x in range(found.size):
            cb, cr = f32(u_row[x]) * to_fine, f32(v_row[x]) * to_fine
            real_cb, real_cr = real_chroma(cb, cr, floor_squared)
            u_target[x] = i32(min(max((cb + real_cb * found[x]) * scale + HALF, ZERO), top))
            v_target[x] = i32(min(max((cr + real_cr * found[x]) * scale + HALF, ZERO), top))
