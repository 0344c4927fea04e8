"""Limits that make the paper's curve safe for real footage."""

import functools

import numpy as np

from rope_stream.engine.scene.easing import smoothstep
from rope_stream.engine.scene.stats import FrameStats, quantile
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.settings.presets import Look

MIN_CEILING = 2.0
HIGHLIGHTS = (110.0, 150.0)
MIDTONE_FRACTION = 0.35
"""The minimum slope in mid-tones, as a fraction of the highlights'. Lower favours shadows."""
UNUSED_FRACTION = 0.4
"""The fraction of the minimum slope kept above the scene's peak, in case a light appears."""
SHADOW_DEPTHS = (24.0, 56.0)
SHADOW_SLOPE = 1.9
"""The minimum slope just above the scene's darkest level. It fades out over SHADOW_DEPTHS."""

UNDEREXPOSED = (50.0, 100.0)
"""Levels of the 98th percentile over which plain exposure stops being mixed in."""
EXPOSURE_FRACTION = 0.45
EXPOSURE_TARGET = 210.0
EXPOSURE_GAMMA = 0.7


@functools.cache
def _slope_blur() -> Array:
    """Spreads each slope over a width that grows with the level, and keeps their sum."""
    levels = IDENTITY[1:]
    weights = np.exp(-0.5 * ((levels[:, None] - levels) / (0.7 + levels / 16)) ** 2)
    blur: Array = (weights / weights.sum(axis=0)).astype(np.float32)
    return blur


def limit_slopes(curve: Curve, minimum: Array, maximum: float) -> Curve:
    """The curve with each slope held between its bounds, still running from black to white.

    Range that the lower bounds need is taken from the steeper slopes in proportion. Range that
    the upper bounds free goes to the flattest slopes.
    """
    blurred = np.einsum("ij,j", _slope_blur(), np.diff(curve).astype(np.float32))
    slopes = np.minimum(blurred, maximum)
    held = np.maximum(slopes, minimum)
    if held.sum() > WHITE:
        scale = _solve_for_white(slopes, minimum)
        limited = np.maximum(scale * slopes, minimum)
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


def min_slopes(curve: Curve, stats: FrameStats, highlight_slope: float) -> Array:
    """The minimum slope at each level, however few pairs ROPE finds there."""
    levels = IDENTITY[1:]
    minimum = np.interp(levels, HIGHLIGHTS, (highlight_slope * MIDTONE_FRACTION, highlight_slope))
    # ROPE darkens the shadows of a scene whose detail lies higher up, which hides what is in them.
    darkest = quantile(stats.value, 0.005)
    shadows = np.interp(levels - darkest, (-0.4 * darkest - 1, 0, *SHADOW_DEPTHS), (0, 1, 1, 0))
    minimum = np.maximum(minimum, SHADOW_SLOPE * shadows)
    # A timestamp is too thin to show in the thumbnail, but the curve shows its level.
    peak = max(stats.peak, float(np.searchsorted(curve, WHITE - 1)))
    slopes: Array = minimum * np.interp(levels - peak, (0, 24), (1, UNUSED_FRACTION))
    return slopes


def mix_in_exposure(curve: Curve, stats: FrameStats) -> Curve:
    """Mix in plain exposure where the whole scene is dark: equalising alone looks harsh there."""
    bright = max(quantile(stats.value, 0.98), 1.0)
    fraction = EXPOSURE_FRACTION * (1 - smoothstep(bright, *UNDEREXPOSED))
    ratio = IDENTITY / bright
    shoulder = WHITE - (WHITE - EXPOSURE_TARGET) * np.exp(1 - ratio)
    exposure = np.where(ratio < 1, EXPOSURE_TARGET * ratio**EXPOSURE_GAMMA, shoulder)
    return curve + fraction * (exposure - curve)


def limit_curve(curve: Curve, stats: FrameStats, look: Look, grain: float) -> Curve:
    """Limit the curve's slopes, given the noise (in levels) that it will amplify."""
    maximum = min(max(look.max_output_noise / grain, MIN_CEILING), look.max_slope)
    return limit_slopes(
        mix_in_exposure(curve, stats), min_slopes(curve, stats, look.min_slope), maximum
    )
