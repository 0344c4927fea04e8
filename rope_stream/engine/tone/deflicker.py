"""Cancelling the source's own flicker with an exposure correction in front of the curve."""

import math

import numpy as np

from rope_stream.engine.scene.easing import approach
from rope_stream.engine.scene.stats import Glance, quantile
from rope_stream.image.levels import IDENTITY, WHITE, Curve

LEAK_S = 2.5
"""A correction dies away over this time, so that a lasting change comes through."""
MOST_CORRECTION = 0.35
"""As the logarithm of a gain, like the other corrections here."""
FADE_CORRECTION = 0.16
FADE_AVERAGING_S = 0.25
"""Flicker swings both ways. A correction that averages more than the above is fighting a fade."""
FADE_LEAK_S = 0.15
FADE_ENDED = 0.015
KNEE = 0.7 * WHITE
PROBE = 0.03
MOST_ROUNDS = 4


def expose(curve: Curve, correction: float) -> Curve:
    """The curve after a gain of exp(correction), which eases off so that white stays white."""
    gain = math.exp(correction)
    knee = KNEE / max(gain, 1)
    return np.interp(
        np.interp(IDENTITY, (0, knee, WHITE), (0, knee * gain, WHITE)), IDENTITY, curve
    )


class Deflicker:
    """Holds the median block of the output still. The median ignores things that move."""

    def __init__(self, glance: Glance, curve: Curve) -> None:
        self._correction = self._average = 0.0
        self._fading = False
        self._last = glance, curve

    @property
    def is_dimming(self) -> bool:
        """Whether the source is in a fade towards black."""
        return self._fading and self._average > 0

    def steady(self, glance: Glance, curve: Curve, elapsed_s: float) -> Curve:
        self._correction *= 1 - approach(elapsed_s, FADE_LEAK_S if self._fading else LEAK_S)
        self._correction += self._cancel_step(glance, curve)
        self._correction = min(max(self._correction, -2 * MOST_CORRECTION), 2 * MOST_CORRECTION)
        self._average += (self._correction - self._average) * approach(elapsed_s, FADE_AVERAGING_S)
        self._fading = abs(self._average) > (FADE_ENDED if self._fading else FADE_CORRECTION)
        self._last = glance, curve
        # The whole correction is remembered, so that a flash and its end cancel exactly.
        return expose(curve, min(max(self._correction, -MOST_CORRECTION), MOST_CORRECTION))

    def _cancel_step(self, glance: Glance, curve: Curve) -> float:
        """The further correction that brings the median block back to where it was."""
        last_glance, last_curve = self._last
        wanted = last_glance.graded_blocks(expose(last_curve, self._correction))
        correction = self._correction
        for _ in range(MOST_ROUNDS):
            blocks = glance.graded_blocks(expose(curve, correction))
            response = (glance.graded_blocks(expose(curve, correction + PROBE)) - blocks) / PROBE
            alive = response > 0.5
            step = quantile((wanted - blocks)[alive] / response[alive], 0.5) if alive.any() else 0.0
            correction += min(max(step, -MOST_CORRECTION), MOST_CORRECTION)
            if abs(step) < PROBE:
                break
        return correction - self._correction
