"""The kernel that corrects chroma. See `backends.numpy.colour`."""

from rope_stream.backends.constants import LAMP_LEVEL, LAMP_RANGE
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import ONE, ZERO, f32, i32, kernel, step
from rope_stream.backends.numba.runtime.launcher import Samples
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, U16_MAX


@step
def remove_black(chroma: float, black: float) -> float:
    removed: float = min(max(chroma, min(black, ZERO)), max(black, ZERO))
    return chroma - removed


@kernel
def fade_chroma(
    out: Array,
    own: Samples,
    other: Samples,
    luma: Samples,
    luma_black: float,
    luma_scale: float,
    chroma_scale: float,
    own_black: float,
    other_black: float,
    luma_weight: float,
    chroma_weight: float,
    toe: float,
    amount: float,
    cast: float,
    scratch: Array,
    band: Band,
) -> None:
    centre, to_u16 = f32(U16_CENTRE), ONE / chroma_scale
    for y in range(band[0], band[1]):
        row, own_row, other_row, luma_row = out[y], own[0][y], other[0][y], luma[0][y]
        for x in range(len(row)):
            level = max((f32(luma_row[x]) - luma_black) * luma_scale, ZERO)
            chroma = (f32(own_row[x]) - centre) * chroma_scale
            real = remove_black(chroma, own_black)
            other_real = remove_black((f32(other_row[x]) - centre) * chroma_scale, other_black)
            evidence = luma_weight * level * level
            evidence += chroma_weight * (real * real + other_real * other_real)
            paling = f32(0.5) * toe * toe / (level * level + toe * toe)
            fraction = evidence / (evidence + ONE) * (ONE - paling)
            lit = level * min(max((f32(LAMP_LEVEL) - level) * f32(1 / LAMP_RANGE), ZERO), ONE)
            kept = ONE + amount * (fraction - ONE)
            chroma += amount * (fraction * real - chroma) - kept * cast * lit
            row[x] = i32(min(max(chroma * to_u16 + centre + f32(0.5), ZERO), f32(U16_MAX)))
