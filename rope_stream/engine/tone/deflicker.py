"""Cancelling the source's own flicker with an exposure correction in front of the curve."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.backends.elementwise import elementwise
from rope_stream.backends.formulas import Floats
from rope_stream.backends.geometry import OVERVIEW
from rope_stream.engine.scene.light import Light
from rope_stream.engine.scene.stats import FrameStats, ema_alpha, quantile, shrink
from rope_stream.engine.tone.curves import Curves, evaluate
from rope_stream.image.levels import IDENTITY, LEVELS, WHITE, Array

BLOCK_CELLS = 4
PROBE = 0.03
"""The change of correction over which the picture's response is measured, and is nearly linear."""
MAX_ROUNDS = 4


@dataclass(frozen=True)
class DeflickerTuning:
    """Corrections are logarithms of a gain."""

    leak_s: float = 2.5
    """The correction decays with this time constant, so that a lasting change comes through."""
    max_correction: float = 0.35
    """The most that is applied. Larger steps in the light are meant to be seen."""
    fade_averaging_s: float = 0.25
    fade_corrections: tuple[float, float] = (0.015, 0.16)
    """Flicker averages to zero over that time. A mean above the second opposes a deliberate fade,
    until it falls below the first."""
    fade_leak_s: float = 0.15
    """In place of `leak_s` during such a fade."""
    unlit_area: float = 0.1
    """A step that leaves out this fraction of the picture is one lamp's, and is let through."""
    knee: float = 0.7
    """The fraction of white above which the gain eases off, so that white stays white."""


TUNING = DeflickerTuning()


class Exposure(NamedTuple):
    """A gain, whose slope falls by `easing` above the knee."""

    gain: Floats
    knee: Floats
    easing: Floats

    @classmethod
    def of(cls, correction: float) -> "Exposure":
        gain = math.exp(correction)
        knee = TUNING.knee * WHITE / max(gain, 1)
        return cls(gain, knee, gain - (WHITE - knee * gain) / (WHITE - knee))

    def apply(self, levels: Floats) -> Floats:
        return self.gain * levels - self.easing * np.maximum(levels - self.knee, 0)


@elementwise(results=2)
def _predict_luma(
    luma: Floats, value: Floats, starts: Floats, curves: Floats, exposures: tuple[Exposure, ...]
) -> list[Floats]:
    """What each cell's curve would make of its luma, under each of two exposures."""

    def predict(exposure: Exposure) -> Floats:
        levels = exposure.apply(value)
        below = np.minimum(np.floor(levels), WHITE - 1)
        lower, upper = (curves.take((starts + below + n).astype(np.int32)) for n in range(2))
        return (lower + (upper - lower) * (levels - below)) * (luma / (value + 1e-3))

    return [*map(predict, exposures)]


@functools.lru_cache(maxsize=16)
def _locate_curves(grid: tuple[int, int] | None) -> Array:
    """Where the curve of each overview cell's tile starts, in all the curves laid end to end."""
    if not grid:
        return np.zeros(OVERVIEW, np.float32)
    rows, columns = (
        (2 * np.arange(size) + 1) * tiles // (2 * size)
        for size, tiles in zip(OVERVIEW, grid, strict=True)
    )
    starts: Array = (1 + rows[:, None] * grid[1] + columns) * LEVELS
    return starts.astype(np.float32)


class Prediction(NamedTuple):
    """The mean luma that the curves would give each of 16×9 blocks, near one correction."""

    correction: float
    blocks: Array
    response: Array
    """How fast each block brightens with the correction."""


def _find_shared_step(steps: Array) -> float:
    """The median, unless a part of the picture stands still: cancelling would make that flicker."""
    if not steps.size:
        return 0.0
    median = quantile(steps, 0.5)
    if abs(median) < PROBE:
        return median
    least = quantile(steps, TUNING.unlit_area if median > 0 else 1 - TUNING.unlit_area)
    return math.copysign(min(abs(median), 3 * abs(least)), median)


class Deflicker:
    """Keeps the output's median block constant. The median ignores moving objects."""

    def __init__(self, stats: FrameStats, curves: Curves, grid: tuple[int, int]) -> None:
        self._starts = _locate_curves(grid if len(curves) > 1 else None)
        self._correction = self._average = 0.0
        self._fading = False
        self._last = self._predict(stats, curves, 0.0)

    @property
    def is_dimming(self) -> bool:
        """Whether the source is in a fade towards black."""
        return self._fading and self._average > 0

    def steady(
        self, stats: FrameStats, curves: Curves, light: Light, elapsed_s: float, *, cancels: bool
    ) -> Curves:
        """Unless it `cancels`, the step from the last frame is let through."""
        leak_s, most = TUNING.fade_leak_s if self._fading else TUNING.leak_s, TUNING.max_correction
        correction = self._correction * (1 - light.weigh(elapsed_s, leak_s))
        if cancels:
            correction = self._cancel_step(stats, curves, correction)
        else:
            self._last = self._predict(stats, curves, correction)
        # More is remembered than applied, so that a flash and its end cancel exactly.
        self._correction = min(max(correction, -2 * most), 2 * most)
        alpha = ema_alpha(elapsed_s, TUNING.fade_averaging_s)
        self._average += alpha * (self._correction - self._average)
        self._fading = abs(self._average) > TUNING.fade_corrections[not self._fading]
        return evaluate(curves, Exposure.of(min(max(correction, -most), most)).apply(IDENTITY))

    def _cancel_step(self, stats: FrameStats, curves: Curves, correction: float) -> float:
        """The correction that puts the median block where this one had it in the last frame."""
        last, most = self._last, TUNING.max_correction
        wanted = last.blocks + last.response * (correction - last.correction)
        for _ in range(MAX_ROUNDS):
            _, blocks, response = self._last = self._predict(stats, curves, correction)
            alive = response > 0.5
            step = _find_shared_step((wanted - blocks)[alive] / response[alive])
            correction += min(max(step, -most), most)
            if abs(step) < PROBE:
                break
        return correction

    def _predict(self, stats: FrameStats, curves: Curves, correction: float) -> Prediction:
        exposures = Exposure.of(correction), Exposure.of(correction + PROBE)
        table = curves.astype(np.float32, copy=False).ravel()
        luma = _predict_luma(stats.luma, stats.value, self._starts, table, exposures)
        both = shrink(luma.reshape(-1, OVERVIEW[1]), BLOCK_CELLS)
        blocks, probed = both.reshape(2, -1)
        return Prediction(correction, blocks, (probed - blocks) / PROBE)
