"""Limits that make the paper's curve safe for real footage."""

import functools

import numpy as np

from rope_stream.engine.scene.easing import ramp
from rope_stream.engine.scene.stats import Glance, quantile
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.settings.presets import Look

LEAST_CEILING = 2.0
HIGHLIGHTS = (110.0, 150.0)
MIDTONE_SHARE = 0.35
"""Below the highlights the least slope is this share of theirs, to leave shadows more range."""
UNUSED_SHARE = 0.4
"""Levels above the brightest thing in the scene keep only this share, in case one turns up."""
SHADOW_DEPTHS = (24.0, 56.0)
SHADOW_SLOPE = 1.9
"""The least slope from the darkest thing in the scene up to the first depth, gone by the second."""

UNDEREXPOSED = (50.0, 100.0)
"""Levels of the scene's bright parts between which it stops counting as underexposed all over."""
EXPOSURE_SHARE = 0.45
EXPOSURE_TARGET = 210.0
EXPOSURE_GAMMA = 0.7


@functools.cache
def _slope_blur() -> Array:
    """Spreads each slope over a width that grows with the level, and keeps their sum."""
    levels = IDENTITY[1:]
    weights = np.exp(-0.5 * ((levels[:, None] - levels) / (0.7 + levels / 16)) ** 2)
    blur: Array = (weights / weights.sum(axis=0)).astype(np.float32)
    return blur


def limit_slopes(curve: Curve, least: Array, most: float) -> Curve:
    """The curve with each slope held between its bounds, still running from black to white.

    Range that the lower bounds need is taken from the steeper slopes in proportion. Range that
    the upper bounds free goes to the flattest slopes.
    """
    blurred = np.einsum("ij,j", _slope_blur(), np.diff(curve).astype(np.float32))
    slopes = np.minimum(blurred, most)
    held = np.maximum(slopes, least)
    if held.sum() > WHITE:
        scale = _solve_for_white(slopes, least)
        limited = np.maximum(scale * slopes, least)
    else:
        limited = np.maximum(_solve_for_white(np.ones(WHITE), held), held)
    rising = np.concatenate([[0], np.cumsum(limited)])
    result: Curve = np.minimum(rising * (WHITE / rising[-1]), WHITE)
    return result


def _solve_for_white(scaled: Array, fixed: Array) -> float:
    """The x at which max(x * scaled, fixed) sums to white.

    The sum is the largest of several straight lines in x, so x is the least of their solutions.
    """
    order = np.argsort(-scaled / fixed)
    rest = fixed.sum() - np.cumsum(fixed[order])
    return float(((WHITE - rest) / np.cumsum(scaled[order])).min())


def least_slopes(curve: Curve, glance: Glance, highlight_slope: float) -> Array:
    """The contrast that each level keeps, however few pairs ROPE finds there."""
    levels = IDENTITY[1:]
    least = np.interp(levels, HIGHLIGHTS, (highlight_slope * MIDTONE_SHARE, highlight_slope))
    # ROPE darkens the shadows of a scene whose detail lies higher up, which hides what is in them.
    darkest = quantile(glance.value, 0.005)
    shadows = np.interp(levels - darkest, (-0.4 * darkest - 1, 0, *SHADOW_DEPTHS), (0, 1, 1, 0))
    least = np.maximum(least, SHADOW_SLOPE * shadows)
    # A timestamp is too thin for the thumbnail, but its pairs have left their mark on the curve.
    peak = max(glance.peak, float(np.searchsorted(curve, WHITE - 1)))
    slopes: Array = least * np.interp(levels - peak, (0, 24), (1, UNUSED_SHARE))
    return slopes


def soften(curve: Curve, glance: Glance) -> Curve:
    """Mix in plain exposure where the whole scene is dark: equalising alone looks harsh there."""
    bright = max(quantile(glance.value, 0.98), 1.0)
    share = EXPOSURE_SHARE * (1 - ramp(bright, *UNDEREXPOSED))
    ratio = IDENTITY / bright
    shoulder = WHITE - (WHITE - EXPOSURE_TARGET) * np.exp(1 - ratio)
    exposure = np.where(ratio < 1, EXPOSURE_TARGET * ratio**EXPOSURE_GAMMA, shoulder)
    return curve + share * (exposure - curve)


def limit_curve(curve: Curve, glance: Glance, look: Look, grain: float) -> Curve:
    """Hold the slopes to what keeps detail, and to what `grain` levels of noise allow."""
    most = min(max(look.most_grain / grain, LEAST_CEILING), look.most_slope)
    return limit_slopes(soften(curve, glance), least_slopes(curve, glance, look.least_slope), most)
