"""Kernels that apply the curve. See `backends.numpy.apply`."""

from typing import NamedTuple

from rope_stream.backends.constants import DITHER_SIDE
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.grids import align_stack, load, prefetch, read, write
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import (
    LANES,
    Lanes,
    add_groups,
    add_pairs,
    are_zero,
    deal,
    minus,
    plus,
    spread,
    to_floats,
    to_words,
)
from rope_stream.backends.numba.runtime.tables import look_up, look_up_alike
from rope_stream.backends.numba.value import read_chroma
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, U16_MAX

TWICE, FOUR_TIMES = 2 * LANES, 4 * LANES


class Source(NamedTuple):
    width: int
    down: int
    across: int
    shift: int
    black: int


@kernel
def amplify_luma(
    luma: Array,
    max_rgb_minus_luma: Array,
    source: Source,
    gain_lut: Array,
    lut_shift: int,
    result_shift: int,
    offsets: Array,
    result: Array,
    band: Band,
) -> None:
    align_stack()
    width, down, across, shift, black = source
    scale, top, half = 1 / (1 << result_shift), U16_MAX >> result_shift, 1 << lut_shift >> 1
    is_deep = luma.itemsize > 1
    for y in range(band[0], band[1]):
        rounding = deal(load(offsets, y % DITHER_SIDE, 0))
        for x in range(0, width, LANES):
            prefetch(luma, y + 1, x)
            prefetch(result, y + 1, x)
            prefetch(max_rgb_minus_luma, (y >> down) + 1, x >> across)
            u16 = read(luma, y, x, width, LANES) << shift
            extra = load(max_rgb_minus_luma, y >> down, x >> across)
            if across == 1:
                extra = spread(extra, 2, 0)
            elif across == 2:
                extra = spread(extra, 4, 0)
            # In 16 bits, where a sum that overflows stops at the table's end as it should.
            above = minus(u16, black)
            value = plus(above, minus(plus(extra, half), minus(black, u16)))
            index = value >> lut_shift
            # Denoised (16-bit) neighbours are usually close enough for the faster lookup.
            extra_gain = look_up_alike(gain_lut, index) if is_deep else look_up(gain_lut, index)
            amplified = to_floats(above) * extra_gain + to_floats(u16)
            write(result, y, x, width, to_words(min(max(amplified * scale + rounding, 0), top)))


@step
def sum_under_chroma(luma: Array, y: int, x: int, width: int, across: int) -> Lanes:
    """Sum one luma row's samples under each chroma sample, repeating the picture's edges."""
    y = min(y, len(luma) - 1)
    if across == 1:
        prefetch(luma, y + 2, 2 * x)
        prefetch(luma, y + 2, 2 * x + LANES)
        return deal(add_pairs(read(luma, y, 2 * x, width, TWICE)))
    if across == 2:
        return deal(add_groups(to_floats(read(luma, y, 4 * x, width, FOUR_TIMES)), 4))
    return to_floats(read(luma, y, x, width, LANES))


@kernel
def amplify_chroma(
    planes: tuple[Array, Array, Array],
    max_rgb_minus_luma: Array,
    source: Source,
    gain_lut: Array,
    lut_shift: int,
    result_shift: int,
    results: tuple[Array, Array],
    band: Band,
) -> None:
    align_stack()
    luma, u, v = planes
    luma_width, down, across, shift, black = source
    width, to_mean = (luma_width - 1 >> across) + 1, (1 << shift) / (1 << (down + across))
    scale, top, to_index = 1 / (1 << result_shift), U16_MAX >> result_shift, 1 / (1 << lut_shift)
    middle = U16_CENTRE * scale + 0.5
    for y in range(band[0], band[1]):
        for x in range(0, width, LANES):
            cb, cr = read_chroma(u, y, x, width, shift), read_chroma(v, y, x, width, shift)
            prefetch(max_rgb_minus_luma, y + 1, x)
            prefetch(results[0], y + 1, x)
            prefetch(results[1], y + 1, x)
            extra = load(max_rgb_minus_luma, y, x)
            # Infrared has no colour.
            if not are_zero(extra):
                total = to_floats(minus(extra, extra))
                for row in range(y << down, y + 1 << down):
                    total = total + sum_under_chroma(luma, row, x, luma_width, across)
                value = (total * to_mean - black + to_floats(extra)) * to_index + 0.5
                extra_gain = look_up(gain_lut, to_words(min(max(value, 0), len(gain_lut) - 1)))
                gain = extra_gain * min(to_floats(extra), 1) + 1
                cb, cr = cb * gain, cr * gain
            write(results[0], y, x, width, to_words(min(max(cb * scale + middle, 0), top)))
            write(results[1], y, x, width, to_words(min(max(cr * scale + middle, 0), top)))
