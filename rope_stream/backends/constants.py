"""Numbers that every back end must agree on."""

import functools

import numpy as np

from rope_stream.image.levels import Array

CELL = 4
"""The denoiser measures energy, and sets its gains, per square of this side at each level."""
CUBIC_SHARPNESS = 0.7
"""Minus Keys' parameter. At the usual 0.5, warping frame after frame would blur the mean."""

LAMP_LEVEL = 245.0
LAMP_RANGE = 90.0
"""White balance fades out over this many levels of luma, up to that level."""

WEIGHT_SCALE = 128.0
"""A sampled pair's weight is kept in 8 bits, as its square root times this."""

DITHER_SIDE = 8


@functools.lru_cache(maxsize=16)
def rounding_offsets(dither: bool, width: int) -> Array:
    """What to add to luma before rounding down: a half, or a Bayer pattern around a half."""
    if not dither:
        return np.full((DITHER_SIDE, width), 0.5, np.float32)
    pattern = np.zeros((1, 1), np.float32)
    while len(pattern) < DITHER_SIDE:
        pattern = np.block([[4 * pattern, 4 * pattern + 2], [4 * pattern + 3, 4 * pattern + 1]])
    return np.ascontiguousarray((pattern[:, np.arange(width) % DITHER_SIDE] + 0.5) / pattern.size)
