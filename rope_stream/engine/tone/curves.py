"""A frame's curve with its tiles' curves, and the changes that apply to all of them."""

import functools

import numpy as np

from rope_stream.image.levels import IDENTITY, WHITE, Array
from rope_stream.image.picture import Area

Curves = Array
"""The frame's curve in row 0, then any tiles' curves row by row. Each has LEVELS entries."""
GAMMA = 2.2
SHADOWS = 64
"""Levels below this are never darkened."""


def evaluate(curves: Curves, levels: Array) -> Curves:
    """Every curve's output at each of the levels."""
    below = np.minimum(levels, WHITE - 1).astype(np.intp)
    lower = curves.take(below, axis=-1)
    fractions = (levels - below).astype(curves.dtype)
    outputs: Curves = lower + (curves.take(below + 1, axis=-1) - lower) * fractions
    return outputs


def move_tiles(curves: Curves, grid: tuple[int, int], old: Area, new: Area) -> Curves:
    """For tiles that cover the new area, the curves that the old tiles gave at their centres."""
    if len(curves) == 1:
        return curves
    tiles = curves[1:].reshape(*grid, -1)
    for count, before, after in zip(grid, (old[:2], old[2:]), (new[:2], new[2:]), strict=True):
        centres = (np.arange(count) + 0.5) / count
        wanted, known = (start + centres * (end - start) for start, end in (after, before))
        weights = np.array([np.interp(wanted, known, one) for one in np.eye(count)], curves.dtype)
        tiles = np.einsum("on,oal->anl", weights, tiles)
    return np.vstack([curves[:1], tiles.reshape(len(curves) - 1, -1)])


def adjust_brightness(curves: Curves, stops: float) -> Curves:
    """Scale the light in the shadows by 2**stops, easing off so that white stays white."""
    if not stops:
        return curves
    light, gain = (curves.clip(0) / WHITE) ** GAMMA, 2**stops
    adjusted: Curves = WHITE * (gain * light / (1 + (gain - 1) * light)) ** (1 / GAMMA)
    return adjusted


@functools.cache
def _shadow_floor() -> Array:
    return np.interp(IDENTITY, (0, SHADOWS, WHITE), (0, SHADOWS, 160))


def keep_shadows(curves: Curves) -> Curves:
    """Raise any part of a curve that would make the shadows darker than they were."""
    kept: Curves = np.maximum(curves, _shadow_floor())
    return kept
