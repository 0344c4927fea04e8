"""Kernels for max(R, G, B) - Y. See `backends.numpy.value`."""

from rope_stream.backends.numba.cores import Band
from rope_stream.backends.numba.jit import (
    HALF,
    ONE,
    ZERO,
    f32,
    i32,
    kernel,
    step,
    use_widest_vectors,
)
from rope_stream.picture import FINE_CENTRE
from rope_stream.rope.levels import Array

CENTRE = f32(FINE_CENTRE)


@step
def real_share(u: float, v: float, floor_squared: float) -> float:
    """For chroma about zero."""
    share: float = max(ONE - floor_squared / max(u * u + v * v, ONE), ZERO)
    return share


@kernel
def compute_excess(
    u: Array, v: Array, shift: int, colour_floor: float, weights: Array, excess: Array, band: Band
) -> None:
    use_widest_vectors()
    scale, floor_squared = f32(1 << shift), f32(colour_floor**2)
    red_v, green_u, green_v, blue_u = weights[0, 1], weights[1, 0], weights[1, 1], weights[2, 0]
    for y in range(band[0], band[1]):
        u_row, v_row, row = u[y], v[y], excess[y]
        for x in range(row.size):
            cb, cr = f32(u_row[x]) * scale - CENTRE, f32(v_row[x]) * scale - CENTRE
            real = real_share(cb, cr, floor_squared)
            cb, cr = cb * real, cr * real
            row[x] = i32(max(red_v * cr, green_u * cb + green_v * cr, blue_u * cb) + HALF)


@step
def spread_row(row: Array, bits: int, wide: Array) -> None:
    """Repeat each sample 2**bits times. `wide` has room for all of them."""
    use_widest_vectors()
    if bits == 0:
        for x in range(row.size):
            wide[x] = row[x]
    elif bits == 1:
        for x in range(row.size):
            sample = row[x]
            wide[2 * x] = sample
            wide[2 * x + 1] = sample
    else:
        for x in range(row.size << bits):
            wide[x] = row[x >> bits]
