"""Limits that make the paper's curve safe for real footage."""

import functools
from dataclasses import dataclass

import numpy as np

from rope_stream.backends.filters import multiply
from rope_stream.engine.scene.stats import smoothstep
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.settings.presets import Look


@dataclass(frozen=True)
class LimitTuning:
    min_ceiling: float = 2.0
    """The slope that is allowed however noisy the picture is."""
    unused_fraction: float = 0.08
    """The fraction of the minimum slope kept at unused levels, in case a light appears."""
    present: float = 3e-5
    """The fraction of the picture that must lie at a level for it to count as half in use."""
    shadow_slope: float = 3.5
    """The least slope just above the scene's darkest level. Higher lifts the shadows more."""
    shadow_depths: tuple[float, float] = (23.0, 52.0)
    """Levels above the darkest, over which `shadow_slope` fades out."""
    underexposed: tuple[float, float] = (24.0, 107.0)
    """Levels of the 97th percentile over which plain exposure stops being mixed in."""
    exposure_fraction: float = 0.79
    """Its part in a scene darker than that. Lower looks harsher."""
    exposure_gamma: float = 0.57
    """Its curve. Lower lifts the deepest shadows more."""


TUNING = LimitTuning()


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


def min_slopes(areas: Array, least: float) -> Array:
    """The minimum slope at each level, however few pairs ROPE finds there."""
    levels = IDENTITY[1:]
    spread = blur_slopes(areas[1:])
    presence = np.maximum(spread / (spread + TUNING.present), TUNING.unused_fraction)
    # ROPE darkens the shadows of a scene whose detail lies higher up, which hides what is in them.
    darkest = level_at(areas, 0.005)
    shadows = np.interp(
        levels - darkest, (-0.4 * darkest - 1, 0, *TUNING.shadow_depths), (0, 1, 1, 0)
    )
    slopes: Array = np.maximum(least * presence, TUNING.shadow_slope * shadows)
    return slopes


def mix_in_exposure(curve: Curve, areas: Array, target: float) -> Curve:
    """Mix in plain exposure where the whole scene is dark: equalising alone looks harsh there."""
    bright = max(level_at(areas, 0.97), 1.0)
    fraction = TUNING.exposure_fraction * (1 - smoothstep(bright, *TUNING.underexposed))
    ratio = IDENTITY / bright
    shoulder = WHITE - (WHITE - target) * np.exp(1 - ratio)
    exposure = np.where(ratio < 1, target * ratio**TUNING.exposure_gamma, shoulder)
    return curve + fraction * (exposure - curve)


def find_max_slope(look: Look, noise: float) -> float:
    """Given the noise, in levels, that the curve will amplify."""
    return min(max(look.max_output_noise / noise, TUNING.min_ceiling), look.max_slope)


def limit_curve(curve: Curve, areas: Array, look: Look, max_slope: float) -> Curve:
    """`areas` is the fraction of the pixels at each level."""
    minimum = np.minimum(min_slopes(areas, look.min_slope), max_slope)
    return limit_slopes(mix_in_exposure(curve, areas, look.exposure), minimum, max_slope)
