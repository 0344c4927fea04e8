"""Cancelling the source's own flicker with an exposure correction in front of the curve."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.backends.elementwise import elementwise
from rope_stream.backends.formulas import Floats
from rope_stream.engine.scene.light import Light
from rope_stream.engine.scene.stats import FrameStats, ema_alpha, quantile, smoothstep
from rope_stream.engine.tone.curves import look_up
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve

BLOCK_CELLS = 4
PROBE = 0.03
"""The change of correction over which the picture's response is measured, and is nearly linear."""
MAX_ROUNDS = 4


@dataclass(frozen=True)
class DeflickerTuning:
    """Corrections are logarithms of a gain."""

    leak_s: float = 2.5
    """The correction decays with this time constant, so that a lasting change comes through."""
    drift_leak: float = 6.0
    """It decays up to this many times faster again if it stays on one side."""
    max_correction: float = 0.35
    """The most that is applied. Larger steps in the light are meant to be seen."""
    fade_averaging_s: float = 0.25
    """Flicker averages to zero over this time, and a deliberate fade does not."""
    fade_on: float = 0.15
    """A mean correction above this is working against a fade."""
    fade_off: float = 0.005
    """The fade is over once the mean falls below this."""
    fade_leak_s: float = 0.05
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


@elementwise(results=2, side=BLOCK_CELLS)
def _predict_luma(
    luma: Floats, value: Floats, curve: Floats, exposures: tuple[Exposure, ...]
) -> list[Floats]:
    """What the curve would make of each block's luma, under each of two exposures."""
    share = luma / (value + 1e-3)
    return [look_up(curve, exposure.apply(value)) * share for exposure in exposures]


def _predict_blocks(stats: FrameStats, table: Array, correction: float) -> tuple[Array, Array]:
    """The luma that a curve would give each of 16×9 blocks, and its rise with the correction."""
    exposures = Exposure.of(correction), Exposure.of(correction + PROBE)
    blocks, probed = _predict_luma(stats.luma, stats.value, table, exposures).reshape(2, -1)
    return blocks, (probed - blocks) / PROBE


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

    def __init__(self, stats: FrameStats, curve: Curve) -> None:
        self._correction = self._average = 0.0
        self._fading = False
        self._last = stats, curve.astype(np.float32)

    @property
    def dimming(self) -> float:
        """From 0 to 1: how sure it is that the source is in a fade towards black."""
        if self._fading and self._average > 0:
            return 1.0
        fade = TUNING.fade_on
        return smoothstep(self._average, fade / 5, fade / 2)

    def steady(
        self, stats: FrameStats, curve: Curve, light: Light, elapsed_s: float, *, cancels: bool
    ) -> Curve:
        """Unless it `cancels`, the step from the last frame is let through."""
        correction, most, table = self._correction, TUNING.max_correction, curve.astype(np.float32)
        if cancels:
            correction = self._cancel_step(stats, table, correction)
        self._last = stats, table
        correction *= 1 - light.weigh(elapsed_s, self._find_leak_s())
        # More is remembered than applied, so that a flash and its end cancel exactly.
        self._correction = min(max(correction, -2 * most), 2 * most)
        alpha = ema_alpha(elapsed_s, TUNING.fade_averaging_s)
        self._average += alpha * (self._correction - self._average)
        self._fading = abs(self._average) > (TUNING.fade_off if self._fading else TUNING.fade_on)
        exposure = Exposure.of(min(max(correction, -most), most))
        return np.asarray(np.interp(exposure.apply(IDENTITY), IDENTITY, curve))

    def _find_leak_s(self) -> float:
        if self._fading:
            return TUNING.fade_leak_s
        # A pan can make the median block drift. That must leak away before it looks like a fade.
        fade = TUNING.fade_on
        drift = smoothstep(abs(self._average), fade / 3, fade)
        return TUNING.leak_s / (1 + TUNING.drift_leak * drift)

    def _cancel_step(self, stats: FrameStats, table: Array, correction: float) -> float:
        """The correction that puts the median block where this one would have the last frame's."""
        most = TUNING.max_correction
        wanted, _ = _predict_blocks(*self._last, correction)
        for _round in range(MAX_ROUNDS):
            blocks, response = _predict_blocks(stats, table, correction)
            alive = response > 0.5
            step = _find_shared_step((wanted - blocks)[alive] / response[alive])
            correction += min(max(step, -most), most)
            if abs(step) < PROBE:
                break
        return correction
