"""Rolling bands, which a rolling shutter makes of a lamp that flickers with the mains."""

import functools
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.engine.scene.easing import ema_alpha, smoothstep
from rope_stream.engine.scene.stats import LOG_OFFSET
from rope_stream.image.levels import Array

ROWS = 90
CYCLES = np.arange(1.8, 16, 0.05)
"""Bands in the picture's height. Fewer than about two cannot be told from a change of light."""
MAX_FIRST_CYCLES = 5.0
MAX_FIRST_DEPTH = 0.35
"""Mains lamps give no more bands than that, and no deeper (as the logarithm of a gain)."""
MEMORY_S = 1.5
PERIODIC = (0.55, 0.75)
"""The fraction of the rows' change that one sine explains, from no bands to certain ones."""
ACROSS_THE_WIDTH = (0.3, 0.6)
"""The same for the fraction of the picture's change that whole rows share."""


class Bands(NamedTuple):
    profile: Array
    """Each row's change, less what the whole picture shares."""
    sine: Array
    cycles: float
    certainty: float


@functools.cache
def _waves() -> tuple[Array, Array]:
    phases = np.outer(CYCLES, np.arange(ROWS) * (2 * np.pi / ROWS))
    return np.cos(phases), np.sin(phases)


def resize_rows(values: Array, height: int) -> Array:
    return cv2.resize(values[:, None], (1, height)).ravel()


def _weighted_medians(values: Array, weights: Array) -> Array:
    order, rows = np.argsort(values, axis=1), np.arange(len(values))
    running = np.cumsum(weights[rows[:, None], order], axis=1)
    middle = (running < running[:, -1:] / 2).sum(axis=1)
    medians: Array = values[rows, order[rows, middle]]
    return medians


def _find_bands(change: Array, weights: Array) -> Bands | None:
    """In the change of log level of each segment of each row."""
    profile, row_weights = _weighted_medians(change, weights), weights.sum(axis=1)
    centred = profile - profile @ row_weights / row_weights.sum()
    shared = float(centred**2 @ row_weights)
    unshared = float(((change - profile[:, None]) ** 2 * weights).sum())
    certainty = smoothstep(shared / (shared + unshared + 1e-9), *ACROSS_THE_WIDTH)
    if not certainty:
        return None
    (cosines, sines), weighted, roots = _waves(), centred * row_weights, np.sqrt(row_weights)
    best = np.argmax((cosines @ weighted) ** 2 + (sines @ weighted) ** 2)
    basis = np.column_stack([np.ones(ROWS), cosines[best], sines[best]])
    terms = np.linalg.lstsq(basis * roots[:, None], profile * roots, rcond=None)[0]
    profile, sine = profile - terms[0], basis[:, 1:] @ terms[1:]
    certainty *= smoothstep(1 - float((profile - sine) ** 2 @ row_weights) / shared, *PERIODIC)
    return Bands(profile, sine, float(CYCLES[best]), certainty) if certainty else None


def _weigh(levels: Array) -> Array:
    """Bands scale the light, so bright segments show them best."""
    weights: Array = levels**2 / (levels + LOG_OFFSET) + 1e-6
    return weights


def _find_first_bands(levels: Array) -> Array | None:
    """Their log gain in a lone frame, where only a smooth wave over the whole picture counts."""
    steps = np.gradient(np.log(levels), axis=0)
    steepest = MAX_FIRST_DEPTH * 2 * np.pi * MAX_FIRST_CYCLES / ROWS
    bands = _find_bands(steps, _weigh(levels) * (np.abs(steps) < steepest) + 1e-6)
    if not bands or bands.certainty < 1 or bands.cycles > MAX_FIRST_CYCLES:
        return None
    # The integral of a sine is minus its derivative, over the square of its frequency.
    wave: Array = -np.gradient(bands.sine, edge_order=2) / (2 * np.pi * bands.cycles / ROWS) ** 2
    return wave if np.abs(wave).max() < MAX_FIRST_DEPTH else None


class MainsBands:
    """Finds bands as a periodic gain on whole rows, against the mean of recent frames."""

    def __init__(self) -> None:
        self._mean: Array | None = None
        self._frames = 0.0

    def estimate(self, segments: Array, elapsed_s: float) -> Array:
        """The gain that removes the bands from each row, given the rows' segments in levels."""
        height, width = segments.shape
        if height < ROWS:
            return np.ones(height)
        now = np.maximum(cv2.resize(segments, (width, ROWS), interpolation=cv2.INTER_AREA), 0) + 0.1
        self._frames += 1
        if self._mean is None:
            self._mean = now
            if (wave := _find_first_bands(now)) is not None:
                self._mean, self._frames = now * np.exp(-wave)[:, None], np.inf
        else:
            weight = max(1 / self._frames, ema_alpha(elapsed_s, MEMORY_S))
            self._mean = self._mean + weight * (now - self._mean)
        bands = _find_bands(np.log(now / self._mean), _weigh(self._mean))
        if not bands:
            return np.ones(height)
        return resize_rows(np.exp(-bands.certainty * bands.profile), height)
