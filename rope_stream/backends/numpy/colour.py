"""Correcting chroma before the gain."""

import numpy as np

from rope_stream.backends.constants import LAMP_LEVEL, LAMP_RANGE
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, U16_MAX


def remove_black(chroma: Array, black: float) -> Array:
    """Never past grey: where a codec has already wiped the offset out, that would add a cast."""
    real: Array = chroma - chroma.clip(min(black, 0), max(black, 0))
    return real


def fade_chroma(
    out: Array,
    own: Array,
    other: Array,
    luma: Array,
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
) -> None:
    """One 16-bit chroma plane, less its black, under a Wiener gain, and less the light's cast.

    The evidence for colour is the pixel's brightness and its own chroma, each squared and weighted.
    Colour pales by up to a half below the `toe` level. The scales turn 16-bit units into levels,
    and `cast` is chroma per level of luma.
    """
    level = np.maximum((luma.astype(np.float32) - luma_black) * luma_scale, 0)
    chroma, second = ((p.astype(np.float32) - U16_CENTRE) * chroma_scale for p in (own, other))
    real, other_real = remove_black(chroma, own_black), remove_black(second, other_black)
    evidence = luma_weight * level**2 + chroma_weight * (real**2 + other_real**2)
    fraction = evidence / (evidence + 1) * (1 - 0.5 * toe**2 / (level**2 + toe**2))
    # Lamps and captions are clipped to white, whatever the colour of the light.
    lit = level * ((LAMP_LEVEL - level) / LAMP_RANGE).clip(0, 1)
    kept = 1 + amount * (fraction - 1)
    chroma += amount * (fraction * real - chroma) - kept * cast * lit
    out[...] = (chroma / chroma_scale + (U16_CENTRE + 0.5)).clip(0, U16_MAX)
