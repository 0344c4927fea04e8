"""Kernels for max(R, G, B) - Y. See `image.value`."""

from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.grids import align_stack, prefetch, read, store
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import LANES, Lanes, to_floats, to_words
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE


@step
def read_chroma(plane: Array, y: int, x: int, width: int, shift: int) -> Lanes:
    """About zero, in 16-bit units."""
    prefetch(plane, y + 2, x)
    return to_floats(read(plane, y, x, width, LANES) << shift) - U16_CENTRE


@kernel
def compute_max_rgb_minus_luma(
    u: Array,
    v: Array,
    width: int,
    shift: int,
    weights: Array,
    max_rgb_minus_luma: Array,
    band: Band,
) -> None:
    align_stack()
    red_v, green_u, green_v, blue_u = weights[0, 1], weights[1, 0], weights[1, 1], weights[2, 0]
    for y in range(band[0], band[1]):
        for x in range(0, width, LANES):
            cb, cr = read_chroma(u, y, x, width, shift), read_chroma(v, y, x, width, shift)
            highest = max(max(red_v * cr, blue_u * cb), green_u * cb + green_v * cr)
            store(
                max_rgb_minus_luma,
                y,
                x,
                to_words(highest + 0.5),
            )
