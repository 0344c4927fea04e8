"""Limits that make the paper's curve safe for real footage."""

import functools

import numpy as np

from rope_stream.engine.scene.easing import smoothstep
from rope_stream.engine.scene.stats import multiply
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.settings.presets import Look

MIN_CEILING = 2.0
HIGHLIGHTS = (110.0, 150.0)
MIDTONE_FRACTION = 0.35
"""The minimum slope in mid-tones, as a fraction of the highlights'. Lower favours shadows."""
UNUSED_FRACTION = 0.4
"""The fraction of the minimum slope kept at unused levels, in case a light appears."""
PRESENT = 0.004
"""The fraction of a tile's pairs that must span a level for it to count as half in use."""
FRAME_SENSITIVITY = 60
"""The frame has about this many times a tile's pairs, so it notices as small a thing."""
SHADOW_DEPTHS = (23.0, 52.0)
SHADOW_SLOPE = 2.5
"""The minimum slope just above the scene's darkest level. It fades out over SHADOW_DEPTHS."""

UNDEREXPOSED = (47.0, 94.0)
"""Levels of the 98th percentile over which plain exposure stops being mixed in."""
EXPOSURE_FRACTION = 0.74
EXPOSURE_GAMMA = 0.6


@functools.cache
def _slope_blur() -> Array:
    """Spreads each slope over a width that grows with the level, and keeps their sum."""
    levels = IDENTITY[1:]
    weights = np.exp(-0.5 * ((levels[:, None] - levels) / (0.7 + levels / 16)) ** 2)
    blur: Array = (weights / weights.sum(axis=0)).astype(np.float32)
    return blur


def blur_slopes(slopes: Array) -> Array:
    return multiply(slopes.astype(np.float32), _slope_blur().T)


def limit_slopes(curve: Curve, minimum: Array, maximum: float) -> Curve:
    """The curve with each slope held between its bounds, still running from black to white.

    Range that the lower bounds need is taken from the steeper slopes in proportion. Range that
    the upper bounds free goes to the flattest slopes.
    """
    slopes = np.minimum(blur_slopes(np.diff(curve)), maximum)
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


def level_at(areas: Array, fraction: float) -> float:
    """The level below which this fraction of the pixels lies."""
    return min(float(np.searchsorted(np.cumsum(areas), fraction)), WHITE)


def find_presence(coverage: Array) -> Array:
    """For each level above black, 1 if a region clearly holds it and 0 if not at all."""
    spread = blur_slopes(coverage[..., 1:])
    presence: Array = spread / (spread + PRESENT)
    return presence


def min_slopes(areas: Array, coverage: Array, highlight_slope: float) -> Array:
    """The minimum slope at each level, however few pairs ROPE finds there."""
    levels = IDENTITY[1:]
    minimum = np.interp(levels, HIGHLIGHTS, (highlight_slope * MIDTONE_FRACTION, highlight_slope))
    minimum *= np.maximum(find_presence(coverage * FRAME_SENSITIVITY), UNUSED_FRACTION)
    # ROPE darkens the shadows of a scene whose detail lies higher up, which hides what is in them.
    darkest = level_at(areas, 0.005)
    shadows = np.interp(levels - darkest, (-0.4 * darkest - 1, 0, *SHADOW_DEPTHS), (0, 1, 1, 0))
    slopes: Array = np.maximum(minimum, SHADOW_SLOPE * shadows)
    return slopes


def mix_in_exposure(curve: Curve, areas: Array, target: float) -> Curve:
    """Mix in plain exposure where the whole scene is dark: equalising alone looks harsh there."""
    bright = max(level_at(areas, 0.98), 1.0)
    fraction = EXPOSURE_FRACTION * (1 - smoothstep(bright, *UNDEREXPOSED))
    ratio = IDENTITY / bright
    shoulder = WHITE - (WHITE - target) * np.exp(1 - ratio)
    exposure = np.where(ratio < 1, target * ratio**EXPOSURE_GAMMA, shoulder)
    return curve + fraction * (exposure - curve)


def find_max_slope(look: Look, noise: float) -> float:
    """Given the noise, in levels, that the curve will amplify."""
    return min(max(look.max_output_noise / noise, MIN_CEILING), look.max_slope)


def limit_curve(curve: Curve, areas: Array, coverage: Array, look: Look, max_slope: float) -> Curve:
    """`areas` and `coverage` are the frame's, as in `Regions`."""
    minimum = min_slopes(areas, coverage, look.min_slope)
    return limit_slopes(mix_in_exposure(curve, areas, look.exposure), minimum, max_slope)
