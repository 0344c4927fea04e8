"""Gradual hand-overs, in level and in time."""

import math


def ramp(value: float, start: float, end: float) -> float:
    """0 up to `start` and 1 from `end`, with an S between."""
    share = min(max((value - start) / (end - start), 0.0), 1.0)
    return share * share * (3 - 2 * share)


def approach(elapsed_s: float, time_constant_s: float) -> float:
    """The share of a gap that an exponential closes in that time, whatever the frame rate."""
    return -math.expm1(-elapsed_s / time_constant_s)
