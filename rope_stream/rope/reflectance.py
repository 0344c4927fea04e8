"""Reflectance: what is left of the picture once the light is divided out."""

import numpy as np

from rope_stream.image.levels import WHITE, Array

LOG_FLOOR = 0.001


def floored_log(fraction: Array) -> Array:
    """The natural logarithm, kept finite at black."""
    logarithm: Array = np.log(np.maximum(fraction, LOG_FLOOR))
    return logarithm


def compute_reflectance(value: Array, illumination: Array) -> Array:
    """Eq. 4: ln(value / illumination), for value in 0-255 and illumination in 0-1.

    On this scale a step from 2 to 4 weighs as much as one from 100 to 200, so things in
    shadow get their share of contrast.
    """
    reflectance: Array = floored_log(value / WHITE) - floored_log(illumination)
    return reflectance
