"""Telling a new scene from movement, in the dark as well as by day.

Everything is judged on the logarithm of luma, so a threshold means the same at any exposure.
"""

import math
from typing import NamedTuple

import numpy as np

from rope_stream.engine.scene.easing import ema_alpha
from rope_stream.engine.scene.stats import FrameStats, mean, quantile

LIGHT_SWITCH = math.log(1.55)
"""A whole-frame jump in log luma above this is a light switching. Less may be flicker."""
STILL_SWITCHING = math.log(1.08)
NOTICEABLE = 0.15
NEW_LAYOUT = 0.4
"""The fraction of features that must vanish for a cut, beyond the recent rate from motion."""
MIN_FEATURES = 0.15
MOVEMENT_MEMORY_S = 0.2
INFRARED_SWITCH = 0.04


class Change(NamedTuple):
    light: float
    """The logarithm of the factor by which most of the picture grew brighter."""
    layout: float
    """The fraction of the old picture's features that are gone."""
    infrared: bool


def compare(old: FrameStats, new: FrameStats) -> Change:
    steps = new.log_luma - old.log_luma
    light = quantile(steps, 0.5)
    moved = np.abs(steps - light) > NOTICEABLE
    # Only the old features count, so that a headlight entering an empty corner is no cut.
    features = np.abs(old.log_luma - quantile(old.log_luma, 0.5)) > NOTICEABLE
    featured = max(mean(features), MIN_FEATURES)
    layout = max(mean(moved & features) / featured, mean(moved))
    greyer, richer = sorted((old.colourfulness, new.colourfulness))
    return Change(light, layout, infrared=richer > INFRARED_SWITCH and greyer < richer / 5)


def is_same_scene(old: FrameStats, new: FrameStats) -> bool:
    change = compare(old, new)
    return abs(change.light) < LIGHT_SWITCH / 2 and change.layout < NEW_LAYOUT


class CutDetector:
    def __init__(self) -> None:
        self._last: FrameStats | None = None
        self._movement = 0.0
        self._switching = 0.0

    def is_cut(self, stats: FrameStats, elapsed_s: float) -> bool:
        last, self._last = self._last, stats
        if last is None:
            return True
        change = compare(last, stats)
        # A lamp takes a few frames to come up, so further steps the same way count as cuts too.
        switched = (
            abs(change.light) > LIGHT_SWITCH or self._switching * change.light > STILL_SWITCHING
        )
        self._switching = math.copysign(1, change.light) if switched else 0.0
        cut = switched or change.infrared or change.layout - self._movement > NEW_LAYOUT
        movement = min(change.layout, self._movement + NEW_LAYOUT)
        self._movement += (movement - self._movement) * ema_alpha(elapsed_s, MOVEMENT_MEMORY_S)
        return cut
