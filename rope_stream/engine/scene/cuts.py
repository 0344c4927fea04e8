"""Telling a new scene from movement, in the dark as well as by day.

Everything is judged on the logarithm of luma, so a threshold means the same at any exposure.
"""

import math
from typing import NamedTuple

import numpy as np

from rope_stream.engine.scene.easing import approach
from rope_stream.engine.scene.stats import Glance, mean, quantile

LIGHT_SWITCH = math.log(1.55)
"""A larger jump of the whole picture is a light, and a smaller one may be flicker."""
STILL_SWITCHING = math.log(1.08)
NOTICEABLE = 0.15
NEW_LAYOUT = 0.4
"""The share of a scene's features that go in a cut, beyond those that movement has been taking."""
FEWEST_FEATURES = 0.15
MOVEMENT_MEMORY_S = 0.2
INFRARED_SWITCH = 0.04


class Change(NamedTuple):
    light: float
    """The logarithm of the factor by which most of the picture grew brighter."""
    layout: float
    """The share of the old picture's features that are gone."""
    infrared: bool


def compare(old: Glance, new: Glance) -> Change:
    steps = new.log_luma - old.log_luma
    light = quantile(steps, 0.5)
    moved = np.abs(steps - light) > NOTICEABLE
    # Only the old features count, so that a headlight entering an empty corner is no cut.
    features = np.abs(old.log_luma - quantile(old.log_luma, 0.5)) > NOTICEABLE
    featured = max(mean(features), FEWEST_FEATURES)
    layout = max(mean(moved & features) / featured, mean(moved))
    greyer, richer = sorted((old.colourfulness, new.colourfulness))
    return Change(light, layout, infrared=richer > INFRARED_SWITCH and greyer < richer / 5)


def is_same_scene(old: Glance, new: Glance) -> bool:
    change = compare(old, new)
    return abs(change.light) < LIGHT_SWITCH / 2 and change.layout < NEW_LAYOUT


class CutDetector:
    def __init__(self) -> None:
        self._last: Glance | None = None
        self._movement = 0.0
        self._switching = 0.0

    def is_cut(self, glance: Glance, elapsed_s: float) -> bool:
        last, self._last = self._last, glance
        if last is None:
            return True
        change = compare(last, glance)
        # A lamp takes a few frames to come up, and the last of them belong to the switch too.
        switched = (
            abs(change.light) > LIGHT_SWITCH or self._switching * change.light > STILL_SWITCHING
        )
        self._switching = math.copysign(1, change.light) if switched else 0.0
        cut = switched or change.infrared or change.layout - self._movement > NEW_LAYOUT
        movement = min(change.layout, self._movement + NEW_LAYOUT)
        self._movement += (movement - self._movement) * approach(elapsed_s, MOVEMENT_MEMORY_S)
        return cut
