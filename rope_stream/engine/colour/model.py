"""What a shot's colour is like: the camera's black, how colourful it is, and its light."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.engine.scene.cadence import Cadence
from rope_stream.engine.scene.easing import ema_alpha
from rope_stream.engine.scene.stats import LOG_OFFSET, quantile
from rope_stream.engine.scene.thumbnail import ColourSample
from rope_stream.image.levels import Array


@dataclass(frozen=True)
class ColourTuning:
    max_black_offset: float = 2.5
    """The furthest from grey, in levels, that a camera's black is taken to be."""
    rounding: float = 0.7
    """The error in chroma that rounding and compression leave, in levels. Higher fades more."""
    chroma_weight: float = 0.28
    """How far a pixel's own chroma vouches for it, beside the shot's saturation."""
    toe: float = 6.5
    """A camera's curve makes colour too strong below about this level, so it is paled there."""
    balance: float = 0.85
    """The part of the light's colour that white balance removes. All of it would look like day."""
    memory_s: float = 2.0
    """The time constant of these estimates. Shorter lets passing things tint the picture."""


TUNING = ColourTuning()
UNCLIPPED = 200.0
OPPOSED_WEIGHT = 2.5
"""A blue sky's U is about this many times its negative V. That much U is not taken for black."""


class ShotColour(NamedTuple):
    black: Array
    """U and V, in levels, where luma is 0."""
    illuminant: Array
    """U and V per level of luma, of a grey thing in this light."""
    saturation: float
    """The typical chroma per level of luma."""


def _find_black(luma: Array, chroma: Array) -> Array:
    """Real colour shrinks with luma, so the line through the dark areas is extended to black."""
    darkest, darker = (luma <= quantile(luma, fraction) for fraction in (0.15, 0.6))
    low, high = (chroma[:, part].mean(axis=1) for part in (darkest, darker))
    low_luma, high_luma = luma[darkest].mean(), luma[darker].mean()
    black = low - (high - low) * low_luma / (high_luma - low_luma + 1)
    # Lamps and skies range from orange to blue, where U and V have opposite signs. A sensor's
    # black errs towards purple, since white balance amplifies red and blue, or else towards green.
    purple = np.minimum(black, low + OPPOSED_WEIGHT * np.minimum(low[::-1], 0)).clip(0)
    green = min(max(*black, *low), 0)
    # Stronger chroma than that in the shadows is their real colour.
    trust = min(TUNING.max_black_offset / (np.hypot(*low) + 1e-6), 1) ** 2
    offset: Array = (purple + green) * trust
    return offset


def measure_colour(sample: ColourSample) -> Array:
    """The numbers of `ShotColour` in a row, so that they can be averaged over time."""
    luma, chroma = sample.luma.ravel(), sample.chroma.reshape(2, -1)
    black = _find_black(luma, chroma)
    chroma = chroma - black[:, None]
    weights = np.sqrt(luma) * (luma < UNCLIPPED) / (luma + LOG_OFFSET)
    total = luma @ weights + 1e-6
    saturation = np.maximum(np.hypot(*chroma) - TUNING.rounding, 0) @ weights / total
    return np.concatenate([black, chroma @ weights / total, [saturation]])


class ColourModel:
    """Averages the estimates over one shot."""

    def __init__(self) -> None:
        self._mean = np.zeros(5)
        self._frames = 0
        self._cadence = Cadence()

    def update(self, sample: ColourSample, elapsed_s: float) -> ShotColour:
        if self._cadence.advance():
            self._reading = measure_colour(sample)
        self._frames += 1
        weight = max(1 / self._frames, ema_alpha(elapsed_s, TUNING.memory_s))
        self._mean = self._mean + weight * (self._reading - self._mean)
        return ShotColour(self._mean[:2], self._mean[2:4], float(self._mean[4]))
