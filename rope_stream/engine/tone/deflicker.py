"""Cancelling the source's own flicker with an exposure correction in front of the curve."""

import functools
import math

import cv2
import numpy as np

from rope_stream.backends.interface import OVERVIEW
from rope_stream.engine.scene.easing import ema_alpha
from rope_stream.engine.scene.stats import FrameStats, quantile, shrink
from rope_stream.engine.tone.curves import Curves, evaluate
from rope_stream.image.levels import IDENTITY, LEVELS, WHITE, Array

LEAK_S = 2.5
"""The correction decays with this time constant, so that a lasting change comes through."""
MAX_CORRECTION = 0.35
"""The largest correction, as the logarithm of a gain like the other corrections here."""
FADE_CORRECTION = 0.16
FADE_AVERAGING_S = 0.25
"""Flicker averages to zero.

A correction whose mean over this time exceeds FADE_CORRECTION is opposing a deliberate fade, and
then decays with FADE_LEAK_S.
"""
FADE_LEAK_S = 0.15
FADE_ENDED = 0.015
KNEE = 0.7 * WHITE
PROBE = 0.03
MAX_ROUNDS = 4
BLOCK_CELLS = 4
BLOCKS = OVERVIEW[0] // BLOCK_CELLS, OVERVIEW[1] // BLOCK_CELLS


def expose(levels: Array, correction: float) -> Array:
    """The levels after a gain of exp(correction), which eases off so that white stays white."""
    gain = math.exp(correction)
    knee = KNEE / max(gain, 1)
    exposed: Array = np.interp(levels, (0, knee, WHITE), (0, knee * gain, WHITE))
    return exposed


@functools.cache
def _locate_curves() -> Array:
    """Where the curve of each overview cell's block starts."""
    starts = np.arange(math.prod(BLOCKS)).reshape(BLOCKS) * LEVELS
    return starts.repeat(BLOCK_CELLS, axis=0).repeat(BLOCK_CELLS, axis=1)


def _blend_tiles(tiles: Array) -> Array:
    """From (rows, columns, LEVELS) tiles to each block's centre."""
    rows, columns, _ = tiles.shape
    down = cv2.resize(tiles.reshape(rows, -1), (columns * LEVELS, BLOCKS[0]))
    return np.array([cv2.resize(row.reshape(columns, -1), (LEVELS, BLOCKS[1])) for row in down])


class Prediction:
    """The mean luma that the curves would give each of 16×9 blocks of a frame."""

    def __init__(self, stats: FrameStats, curves: Curves, grid: tuple[int, int]) -> None:
        tiles = curves[1:].reshape(*grid, -1) if len(curves) > 1 else curves[None]
        self._curves = _blend_tiles(tiles.astype(np.float32)).ravel()
        self._value, self._luma_fraction = stats.value, stats.luma / np.maximum(stats.value, 1e-3)

    def block_means(self, correction: float) -> Array:
        levels = expose(self._value, correction)
        below = np.minimum(levels, WHITE - 1).astype(np.intp)
        places = _locate_curves() + below
        lower, upper = self._curves.take(places), self._curves[1:].take(places)
        return shrink(
            (lower + (upper - lower) * (levels - below)) * self._luma_fraction, BLOCK_CELLS
        )


class Deflicker:
    """Keeps the output's median block constant. The median ignores moving objects."""

    def __init__(self, stats: FrameStats, curves: Curves, grid: tuple[int, int]) -> None:
        self._grid = grid
        self._correction = self._average = 0.0
        self._fading = False
        self._last = Prediction(stats, curves, grid)

    @property
    def is_dimming(self) -> bool:
        """Whether the source is in a fade towards black."""
        return self._fading and self._average > 0

    def steady(self, stats: FrameStats, curves: Curves, elapsed_s: float) -> Curves:
        prediction = Prediction(stats, curves, self._grid)
        self._correction *= 1 - ema_alpha(elapsed_s, FADE_LEAK_S if self._fading else LEAK_S)
        self._correction += self._cancel_step(prediction)
        self._correction = min(max(self._correction, -2 * MAX_CORRECTION), 2 * MAX_CORRECTION)
        self._average += (self._correction - self._average) * ema_alpha(elapsed_s, FADE_AVERAGING_S)
        self._fading = abs(self._average) > (FADE_ENDED if self._fading else FADE_CORRECTION)
        self._last = prediction
        # The whole correction is remembered, so that a flash and its end cancel exactly.
        correction = min(max(self._correction, -MAX_CORRECTION), MAX_CORRECTION)
        return evaluate(curves, expose(IDENTITY, correction))

    def _cancel_step(self, prediction: Prediction) -> float:
        """The further correction that brings the median block back to where it was."""
        wanted = self._last.block_means(self._correction)
        correction = self._correction
        for _ in range(MAX_ROUNDS):
            blocks = prediction.block_means(correction)
            response = (prediction.block_means(correction + PROBE) - blocks) / PROBE
            alive = response > 0.5
            step = quantile((wanted - blocks)[alive] / response[alive], 0.5) if alive.any() else 0.0
            correction += min(max(step, -MAX_CORRECTION), MAX_CORRECTION)
            if abs(step) < PROBE:
                break
        return correction - self._correction
