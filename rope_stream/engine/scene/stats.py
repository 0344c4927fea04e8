"""A frame's statistics, from a 64×36 overview, and the small maths that all stages use on them."""

import math
from functools import cached_property

import cv2
import numpy as np

from rope_stream.backends.elementwise import elementwise
from rope_stream.backends.formulas import Fading, Floats, fade_chroma
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_CENTRE, Encoding
from rope_stream.image.transfer import to_levels
from rope_stream.image.value import Weights, colour_difference_weights, compute_max_rgb_minus_luma

COLOUR_ROUNDING = 3.0
"""Levels of max(R, G, B) - Y that rounding and a camera's off-grey black can give."""
LOG_OFFSET = 2.0
"""Levels added before a logarithm, so that noise near black does not count as change."""
DAYLIGHT_LEVELS = (60.0, 100.0)
"""Over these mean levels, coarse grain becomes far more likely to be grass or gravel than noise."""


def smoothstep(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and a cubic S-curve between."""
    fraction = min(max((value - start) / (end - start), 0.0), 1.0)
    return fraction * fraction * (3 - 2 * fraction)


def ema_alpha(elapsed_s: float, time_constant_s: float) -> float:
    """The new sample's weight in an exponential moving average, at any frame rate."""
    return -math.expm1(-elapsed_s / time_constant_s)


def mean(values: Array) -> float:
    """A plane's mean. NumPy's has more overhead on arrays this small."""
    if values.dtype == bool:
        return int(np.count_nonzero(values)) / values.size
    return float(cv2.mean(values)[0])


def quantile(values: Array, fraction: float) -> float:
    """The nearest-rank quantile. It is several times faster than NumPy's on small arrays."""
    rank = int(fraction * (values.size - 1) + 0.5)
    ranked = values.flatten()
    ranked.partition(rank)
    return float(ranked[rank])


@elementwise(results=2)
def _find_signals(
    luma: Floats, chroma: Floats, units: Floats, weights: Weights, fading: Fading | None
) -> list[Floats]:
    """Luma and max(R, G, B) on the scale of levels, given black and the size of a level."""
    black, per_level = units
    luma = value = luma - black
    if chroma:
        u, v = (plane - U16_CENTRE for plane in chroma)
        chroma = fade_chroma(luma, u, v, fading) if fading else (u, v)
        value = luma + compute_max_rgb_minus_luma(chroma, weights).astype(np.float32)
    return [np.minimum(np.maximum(plane / per_level, 0), WHITE) for plane in (luma, value)]


class FrameStats:
    """`luma` and `value`, which is max(R, G, B), are overviews in levels."""

    def __init__(self, overview: Array, encoding: Encoding, fading: Fading | None = None) -> None:
        self.overview, self._chroma_span = overview, encoding.chroma_span
        units, weights = (
            (encoding.black, encoding.u16_per_level),
            colour_difference_weights(encoding),
        )
        signals = _find_signals(overview[0], tuple(overview[1:]), units, weights, fading)
        self.signal = signals[0]
        """Luma on the scale of levels, but still as HDR codes it."""
        self.luma, self.value = to_levels(signals, encoding.transfer)
        self.brightness = mean(self.value)

    @property
    def chroma(self) -> Array:
        """U and V around zero, on the scale of `signal`."""
        chroma: Array = (self.overview[1:] - U16_CENTRE) * (WHITE / self._chroma_span)
        return chroma

    @cached_property
    def median(self) -> float:
        """Of `value`."""
        return quantile(self.value, 0.5)

    @cached_property
    def small_luma(self) -> Array:
        """At half the overview's size."""
        half: Array = cv2.resize(self.luma, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return half

    @cached_property
    def log_luma(self) -> Array:
        """At that size. A change of exposure adds a constant to it."""
        logarithm: Array = np.log(self.small_luma + LOG_OFFSET)
        return logarithm

    @cached_property
    def colourfulness(self) -> float:
        """Mean max(R, G, B) - Y as a fraction of mean brightness. It is 0 for a grey picture."""
        return mean(np.maximum(self.value - self.luma - COLOUR_ROUNDING, 0)) / (
            self.brightness + LOG_OFFSET
        )
