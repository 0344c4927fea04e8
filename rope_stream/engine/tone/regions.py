"""ROPE's histogram for each tile of a picture, and which levels each tile holds."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.interface import PairSample, to_weights
from rope_stream.backends.sampling import plan_pairs
from rope_stream.engine.scene.stats import multiply
from rope_stream.image.levels import LEVELS, Array
from rope_stream.rope.marginal import SIGNIFICANCE_FLOOR


@dataclass(frozen=True)
class RegionTuning:
    tiles: int = 60
    """About this many cover the picture. More follow the light closer, with fewer pairs each."""
    min_tile_pixels: int = 24
    """The least side of one."""
    neighbour_weight: float = 0.08
    """Each tile also counts the pairs of those around it. More hides seams, and is less local."""
    caption_contrast: int = 76
    """Levels within one window that mark a burnt-in caption or a lamp's rim, which need no help."""
    max_tile_weight: float = 3.0
    """No tile counts for more than this many average tiles in the frame's histogram."""


TUNING = RegionTuning()


class Regions(NamedTuple):
    """Each array has a row of LEVELS for the frame, and then one for each tile, row by row."""

    histograms: Array
    """ROPE's. A row sums to 1, or to 0 where there are no pairs."""
    areas: Array
    """The fraction of the pixels at each level."""
    coverage: Array
    """The fraction of the pairs that reach or span each level."""
    contrasts: Array
    """The mean difference within a pair, in levels, for the frame and each tile."""


def plan_grid(height: int, width: int) -> tuple[int, int]:
    side = max(math.sqrt(height * width / TUNING.tiles), TUNING.min_tile_pixels)
    return min(max(round(height / side), 1), TUNING.tiles), min(
        max(round(width / side), 1), TUNING.tiles
    )


@functools.lru_cache(maxsize=16)
def _locate_centres(height: int, width: int, grid: tuple[int, int], window: int) -> Array:
    """The tile of each sampled centre."""
    places, (rows, columns) = plan_pairs(height, width, window), grid
    y, x = places.rows[0].astype(np.intp), places.columns[0].astype(np.intp)
    tiles: Array = y * rows // height * columns + x * columns // width
    return tiles


@functools.lru_cache(maxsize=16)
def _plan_sharing(grid: tuple[int, int]) -> Array:
    """The matrix that gives each tile its neighbours' counts, under a first row for the frame."""
    taps = np.array([[0, 1, 0]]) + TUNING.neighbour_weight * np.array([1, -2, 1])
    down, across = (
        cv2.filter2D(np.eye(size), -1, taps, borderType=cv2.BORDER_REPLICATE) for size in grid
    )
    return np.vstack([np.ones(math.prod(grid)), np.kron(down, across)], dtype=np.float32)


def _normalise(rows: Array) -> Array:
    fractions: Array = rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-12)
    return fractions


def measure_regions(
    sample: PairSample, shape: tuple[int, ...], grid: tuple[int, int], window: int, iterations: int
) -> Regions:
    height, width = shape
    levels = sample.levels.astype(np.uint8, copy=False)
    sharing, count = _plan_sharing(grid), math.prod(grid)
    is_scene = np.ptp(levels, axis=0) < TUNING.caption_contrast
    tiles, levels = (
        _locate_centres(height, width, grid, window)[is_scene],
        levels.compress(is_scene, axis=1),
    )
    lows, highs = (
        (pick(levels[0], levels[1:]) + tiles * LEVELS).ravel() for pick in (np.minimum, np.maximum)
    )

    def tally(places: Array, weights: Array | None = None) -> Array:
        return np.bincount(places, weights, count * LEVELS).reshape(count, LEVELS)

    starts, ends = (multiply(sharing, tally(places).astype(np.float32)) for places in (lows, highs))
    # A pair of equal levels, as most are in clean shadows, adds nothing to the histogram.
    [unequal] = np.nonzero(highs > lows)
    lows, highs = lows.take(unequal), highs.take(unequal)
    weights = to_weights(sample.weight_roots.compress(is_scene, axis=1).take(unequal))
    totals = tally(lows, weights).sum(axis=1)
    # A few busy tiles, as round a clock, must not decide the curve of the whole frame.
    frame_weights = np.minimum(
        TUNING.max_tile_weight * totals.mean() / np.maximum(totals, 1e-12), 1
    )

    weighted_sharing = np.vstack([frame_weights, sharing[1:]], dtype=np.float32)

    # Eqs. 2 and 3, as in `rope.marginal`, for all tiles at once.
    significance, own = np.full((count, LEVELS), 1 / LEVELS), np.zeros((count, LEVELS), np.float32)
    for _ in range(iterations):
        running = np.cumsum(significance, axis=1, dtype=float).ravel()
        density = weights / np.maximum(running.take(highs) - running.take(lows), 1e-12)
        open_density = np.cumsum(tally(lows, density) - tally(highs, density), axis=1).clip(0)
        own[:, 1:] = open_density[:, :-1] * significance[:, 1:]
        histograms = _normalise(multiply(weighted_sharing, own))
        significance = np.maximum(histograms[1:], SIGNIFICANCE_FLOOR)

    pairs = np.maximum(starts.sum(axis=1), 1)
    coverage = (np.cumsum(starts - ends, axis=1) + ends) / pairs[:, None]
    contrasts = (ends - starts) @ np.arange(LEVELS) / pairs
    return Regions(histograms, _normalise(starts + ends), coverage, contrasts)
