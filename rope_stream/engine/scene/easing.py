"""Smooth transitions, over a range of values and over time."""

import math


def smoothstep(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and a cubic S-curve between."""
    fraction = min(max((value - start) / (end - start), 0.0), 1.0)
    return fraction * fraction * (3 - 2 * fraction)


def ema_alpha(elapsed_s: float, time_constant_s: float) -> float:
    """The new sample's weight in an exponential moving average, at any frame rate."""
    return -math.expm1(-elapsed_s / time_constant_s)
