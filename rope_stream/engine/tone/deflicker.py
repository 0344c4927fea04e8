"""Cancelling the source's own flicker with an exposure correction in front of the curve."""

import math

import numpy as np

from rope_stream.engine.scene.easing import ema_alpha
from rope_stream.engine.scene.stats import FrameStats, quantile
from rope_stream.image.levels import IDENTITY, WHITE, Curve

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


def expose(curve: Curve, correction: float) -> Curve:
    """The curve after a gain of exp(correction), which eases off so that white stays white."""
    gain = math.exp(correction)
    knee = KNEE / max(gain, 1)
    return np.interp(
        np.interp(IDENTITY, (0, knee, WHITE), (0, knee * gain, WHITE)), IDENTITY, curve
    )


class Deflicker:
    """Keeps the output's median block constant. The median ignores moving objects."""

    def __init__(self, stats: FrameStats, curve: Curve) -> None:
        self._correction = self._average = 0.0
        self._fading = False
        self._last = stats, curve

    @property
    def is_dimming(self) -> bool:
        """Whether the source is in a fade towards black."""
        return self._fading and self._average > 0

    def steady(self, stats: FrameStats, curve: Curve, elapsed_s: float) -> Curve:
        self._correction *= 1 - ema_alpha(elapsed_s, FADE_LEAK_S if self._fading else LEAK_S)
        self._correction += self._cancel_step(stats, curve)
        self._correction = min(max(self._correction, -2 * MAX_CORRECTION), 2 * MAX_CORRECTION)
        self._average += (self._correction - self._average) * ema_alpha(elapsed_s, FADE_AVERAGING_S)
        self._fading = abs(self._average) > (FADE_ENDED if self._fading else FADE_CORRECTION)
        self._last = stats, curve
        # The whole correction is remembered, so that a flash and its end cancel exactly.
        return expose(curve, min(max(self._correction, -MAX_CORRECTION), MAX_CORRECTION))

    def _cancel_step(self, stats: FrameStats, curve: Curve) -> float:
        """The further correction that brings the median block back to where it was."""
        last_stats, last_curve = self._last
        wanted = last_stats.output_block_means(expose(last_curve, self._correction))
        correction = self._correction
        for _ in range(MAX_ROUNDS):
            blocks = stats.output_block_means(expose(curve, correction))
            response = (
                stats.output_block_means(expose(curve, correction + PROBE)) - blocks
            ) / PROBE
            alive = response > 0.5
            step = quantile((wanted - blocks)[alive] / response[alive], 0.5) if alive.any() else 0.0
            correction += min(max(step, -MAX_CORRECTION), MAX_CORRECTION)
            if abs(step) < PROBE:
                break
        return correction - self._correction
