"""Kernels for chroma. See `backends.numpy.colour` and `image.value`."""

from rope_stream.backends.constants import LAMP_LEVEL, LAMP_RANGE
from rope_stream.backends.numba.planes import sum_boxes
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import kernel
from rope_stream.backends.numba.runtime.lanes import LANES
from rope_stream.backends.numba.runtime.memory import load, row_of, store
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE


@kernel
def compute_max_rgb_minus_luma(
    out: Array, u: Array, v: Array, shift: int, weights: Array, scratch: Array, band: Band
) -> None:
    red_v, green_u, green_v, blue_u = weights[0, 1], weights[1, 0], weights[1, 1], weights[2, 0]
    for y in range(band[0], band[1]):
        row, u_row, v_row = row_of(out, y), row_of(u, y), row_of(v, y)
        for x in range(0, out.shape[1], LANES):
            cb = load(u_row, x) * (1 << shift) - U16_CENTRE
            cr = load(v_row, x) * (1 << shift) - U16_CENTRE
            store(row, x, max(max(red_v * cr, blue_u * cb), green_u * cb + green_v * cr) + 0.5)


@kernel
def fade_chroma(
    new_u: Array,
    new_v: Array,
    luma: Array,
    u: Array,
    v: Array,
    shift: int,
    down: int,
    across: int,
    luma_black: float,
    luma_scale: float,
    chroma_scale: float,
    u_black: float,
    v_black: float,
    luma_weight: float,
    chroma_weight: float,
    toe: float,
    amount: float,
    u_cast: float,
    v_cast: float,
    scratch: Array,
    band: Band,
) -> None:
    sums, to_level = row_of(scratch, 0), (1 << shift) * luma_scale / (1 << down + across)
    to_chroma, grey = (1 << shift) * chroma_scale, U16_CENTRE * chroma_scale
    to_u16, middle = 1 / chroma_scale, U16_CENTRE + 0.5
    for y in range(band[0], band[1]):
        sum_boxes(sums, luma, y, 1 << down, 1 << across)
        for x in range(0, new_u.shape[1], LANES):
            level = max(load(sums, x) * to_level - luma_black * luma_scale, 0)
            cb = load(row_of(u, y), x) * to_chroma - grey
            cr = load(row_of(v, y), x) * to_chroma - grey
            real_cb = cb - min(max(cb, min(u_black, 0.0)), max(u_black, 0.0))
            real_cr = cr - min(max(cr, min(v_black, 0.0)), max(v_black, 0.0))
            squared = level * level
            evidence = chroma_weight * (real_cb * real_cb + real_cr * real_cr)
            evidence += luma_weight * squared
            paled = evidence * (squared + 0.5 * toe * toe)
            fraction = paled / ((evidence + 1) * (squared + toe * toe))
            lit = level * min(max((LAMP_LEVEL - level) * (1 / LAMP_RANGE), 0), 1)
            lit *= 1 + amount * (fraction - 1)
            cb += amount * (fraction * real_cb - cb) - u_cast * lit
            cr += amount * (fraction * real_cr - cr) - v_cast * lit
            store(row_of(new_u, y), x, cb * to_u16 + middle)
            store(row_of(new_v, y), x, cr * to_u16 + middle)
