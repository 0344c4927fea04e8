"""From the 1D histogram to the tone curve, and the whole analysis in one call."""

import numpy as np

from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.rope.illumination import estimate_illumination
from rope_stream.rope.marginal import marginalise
from rope_stream.rope.pairs import count_pairs
from rope_stream.rope.reflectance import compute_reflectance


def equalise(histogram: Array) -> Curve:
    """T(k) = 255 (p(1) + ... + p(k)): black stays black. An empty histogram changes nothing."""
    if not histogram.any():
        return IDENTITY.copy()
    curve: Curve = np.minimum(WHITE * np.cumsum(histogram), WHITE)
    return curve


def find_exact_curve(value: Array, window: int, iterations: int) -> Curve:
    """The paper's curve for a value channel of whole levels, 0-255."""
    reflectance = compute_reflectance(value, estimate_illumination(value))
    return equalise(marginalise(count_pairs(value, reflectance, window), iterations))
