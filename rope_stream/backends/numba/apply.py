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
def add_cells(row: Array, width: int, bits: int, sums: Array) -> None:
    """Add each run of 2**bits samples to its sum, repeating the last sample at the edge."""
    done = 0
    if bits == 0:
        done = width
        for x in range(done):
            sums[x] += row[x]
    elif bits == 1:
        done = width >> 1
        for x in range(done):
            sums[x] += i32(row[2 * x]) + i32(row[2 * x + 1])
    for x in range(done << bits, sums.size << bits):
        sums[x >> bits] += row[min(x, width - 1)]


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
    value, found = np.empty(excess.shape[1], np.int32), np.empty(excess.shape[1], np.float32)
    for y in range(excess.shape[0]):
        value.fill(0)
        for luma_y in range(y << down, (y + 1) << down):
            add_cells(luma[min(luma_y, luma.shape[0] - 1)], width, across, value)
        excess_row = excess[y]
        for x in range(value.size):
            mean = f32(value[x]) * to_mean - floor + f32(excess_row[x])
            value[x] = to_index(mean, index_scale, last)
        look_up(lifts, value, found)
        u_row, v_row, u_target, v_target = u[y], v[y], results[0][y], results[1][y]
        for x in range(value.size):
            cb, cr = f32(u_row[x]) * to_fine, f32(v_row[x]) * to_fine
            real_cb, real_cr = real_chroma(cb, cr, floor_squared)
            u_target[x] = i32(min(max((cb + real_cb * found[x]) * scale + HALF, ZERO), top))
            v_target[x] = i32(min(max((cr + real_cr * found[x]) * scale + HALF, ZERO), top))
