"""Kernels that apply a curve for each tile. See `look_up_tile_gain` in `backends.numpy.apply`."""

import math

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE
from rope_stream.backends.numba.apply import Source
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import ONE, ZERO, f32, i32, kernel, routine, u32
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, U16_MAX
from rope_stream.image.transfer import KNOT_SCALE, KNOTS


@routine
def look_up_row(values: Array, width: int, tile_gains: Array, down: float, scratch: Array) -> None:
    """Replace each value by its gain. `down` is the row's place in the picture, from 0 to 1."""
    rows, columns, _ = tile_gains.shape
    position = min(max(down * rows - 0.5, 0.0), rows - 1.0)
    upper, lower = tile_gains[int(position)], tile_gains[min(int(position) + 1, rows - 1)]
    table, knots, fraction = scratch[0], scratch[1].view(np.uint32), f32(position - int(position))
    for column in range(columns + 1):
        above, below = upper[min(column, columns - 1)], lower[min(column, columns - 1)]
        blended = table[column * KNOTS :]
        for knot in range(KNOTS):
            blended[knot] = above[knot] + fraction * (below[knot] - above[knot])
    across, step = scratch[2], f32(columns / width)
    for x in range(width):
        place = min(math.sqrt(max(values[x], ZERO)) * f32(KNOT_SCALE), f32(KNOTS - 1.001))
        tile = min(max((f32(i32(x)) + f32(0.5)) * step - f32(0.5), ZERO), f32(columns - 1))
        knots[x] = i32(tile) * KNOTS + i32(place)
        values[x], across[x] = place - f32(i32(place)), tile - f32(i32(tile))
    for x in range(width):
        first, second = knots[x], u32(knots[x] + KNOTS)
        left = table[first] + values[x] * (table[u32(first + 1)] - table[first])
        right = table[second] + values[x] * (table[u32(second + 1)] - table[second])
        values[x] = left + across[x] * (right - left)


@kernel
def amplify_luma(
    luma: Array,
    max_rgb_minus_luma: Array,
    source: Source,
    tile_gains: Array,
    result_shift: int,
    offsets: Array,
    result: Array,
    scratch: Array,
    band: Band,
) -> None:
    width, down, across, shift, black = source
    gains, to_u16 = scratch[3], f32(1 << shift)
    to_code, top = f32(1 / (1 << result_shift)), f32(U16_MAX >> result_shift)
    for y in range(band[0], band[1]):
        row, extra, rounding = luma[y], max_rgb_minus_luma[y >> down], offsets[y % DITHER_SIDE]
        if across == 1:
            for x in range((width + 1) // 2):
                gains[2 * x] = gains[2 * x + 1] = extra[x]
        else:
            for x in range(width):
                gains[x] = extra[u32(x >> across)]
        for x in range(width):
            gains[x] += f32(row[x]) * to_u16 - f32(black)
        look_up_row(gains, width, tile_gains, (y + 0.5) / len(luma), scratch)
        codes = result[y]
        for x in range(width):
            u16 = f32(row[x]) * to_u16
            amplified = u16 + max(u16 - f32(black), ZERO) * gains[x]
            codes[x] = i32(min(max(amplified * to_code + rounding[x], ZERO), top))


@kernel
def amplify_chroma(
    planes: tuple[Array, Array, Array],
    max_rgb_minus_luma: Array,
    source: Source,
    tile_gains: Array,
    result_shift: int,
    results: tuple[Array, Array],
    scratch: Array,
    band: Band,
) -> None:
    luma_width, down, across, shift, black = source
    luma, width = planes[0], (luma_width - 1 >> across) + 1
    gains, totals, centre, to_u16 = scratch[3], scratch[2], f32(U16_CENTRE), f32(1 << shift)
    to_code, top = f32(1 / (1 << result_shift)), f32(U16_MAX >> result_shift)
    for y in range(band[0], band[1]):
        for x in range(luma_width):
            totals[x] = 0
        for n in range(y << down, y + 1 << down):
            row = luma[min(n, len(luma) - 1)]
            for x in range(luma_width):
                totals[x] += f32(row[x])
        for x in range(luma_width, width << across):
            totals[x] = totals[luma_width - 1]
        for halvings in range(across):
            for x in range(width << (across - 1 - halvings)):
                gains[x] = totals[2 * x] + totals[2 * x + 1]
            for x in range(width << (across - 1 - halvings)):
                totals[x] = gains[x]
        extra, to_mean = max_rgb_minus_luma[y], f32((1 << shift) / (1 << (down + across)))
        for x in range(width):
            gains[x] = totals[x] * to_mean - f32(black) + f32(extra[x])
        look_up_row(gains, width, tile_gains, (y + 0.5) / len(planes[1]), scratch)
        for n in range(2):
            row, codes = planes[n + 1][y], results[n][y]
            for x in range(width):
                amplified = (f32(row[x]) * to_u16 - centre) * (ONE + gains[x]) + centre
                codes[x] = i32(min(max(amplified * to_code + f32(0.5), ZERO), top))
