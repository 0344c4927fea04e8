"""Changes to a finished curve: the user's brightness, and a floor under the shadows."""

import functools

import numpy as np

from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve

GAMMA = 2.2
SHADOWS = 64
"""Levels below this are never darkened."""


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
