"""Correcting chroma before the gain."""

import numpy as np

from rope_stream.backends.constants import LAMP_LEVEL, LAMP_RANGE
from rope_stream.backends.numpy.planes import average_boxes, store
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE


def remove_black(chroma: Array, black: float) -> Array:
    """Never past grey: where a codec has already wiped the offset out, that would add a cast."""
    real: Array = chroma - chroma.clip(min(black, 0), max(black, 0))
    return real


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
) -> None:
    """16-bit chroma, less its black, under a Wiener gain, and less the light's cast.

    The evidence for colour is the pixel's brightness and its own chroma, each squared and weighted.
    Colour pales by up to a half below the `toe` level. The scales turn 16-bit units into levels,
    and a cast is chroma per level of luma.
    """
    means = np.empty(u.shape, np.float32)
    average_boxes(means, luma, 1 << shift, 1 << down, 1 << across)
    level = np.maximum((means - luma_black) * luma_scale, 0)
    cb, cr = ((plane * np.float32(1 << shift) - U16_CENTRE) * chroma_scale for plane in (u, v))
    real_cb, real_cr = remove_black(cb, u_black), remove_black(cr, v_black)
    evidence = luma_weight * level**2 + chroma_weight * (real_cb**2 + real_cr**2)
    fraction = evidence / (evidence + 1) * (1 - 0.5 * toe**2 / (level**2 + toe**2))
    # Lamps and captions are clipped to white, whatever the colour of the light.
    lit = level * ((LAMP_LEVEL - level) / LAMP_RANGE).clip(0, 1)
    kept = 1 + amount * (fraction - 1)
    for out, chroma, real, cast in ((new_u, cb, real_cb, u_cast), (new_v, cr, real_cr, v_cast)):
        faded = chroma + amount * (fraction * real - chroma) - kept * cast * lit
        store(out, faded / chroma_scale + (U16_CENTRE + 0.5))
