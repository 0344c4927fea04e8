"""Reading a finished curve, and changes to it: brightness, and a floor under the shadows."""

import functools

import numpy as np

from rope_stream.backends.formulas import Floats
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve

GAMMA = 2.2
SHADOWS = 64
"""Levels below this are never darkened."""


def look_up(curve: Floats, levels: Floats) -> Floats:
    """As `np.interp`, for an `elementwise` formula."""
    below = np.minimum(np.floor(levels), WHITE - 1)
    lower, upper = (curve.take((below + n).astype(np.int32)) for n in range(2))
    return lower + (upper - lower) * (levels - below)


def adjust_brightness(curve: Curve, stops: float) -> Curve:
    """Scale the light in the shadows by 2**stops, easing off so that white stays white."""
    if not stops:
        return curve
    light, gain = (curve.clip(0) / WHITE) ** GAMMA, 2**stops
    adjusted: Curve = WHITE * (gain * light / (1 + (gain - 1) * light)) ** (1 / GAMMA)
    return adjusted


@functools.cache
def _shadow_floor() -> Array:
    return np.interp(IDENTITY, (0, SHADOWS, WHITE), (0, SHADOWS, 160))


def keep_shadows(curve: Curve) -> Curve:
    """Raise any part of a curve that would make the shadows darker than they were."""
    kept: Curve = np.maximum(curve, _shadow_floor())
    return kept
