"""Telling a new scene from movement, in the dark as well as by day.

Everything is judged on the logarithm of luma, so a threshold means the same at any exposure.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.engine.scene.stats import FrameStats, ema_alpha, mean, quantile


@dataclass(frozen=True)
class CutTuning:
    light_switch: float = math.log(1.55)
    """A whole-frame jump in log luma above this is a light switching. Less may be flicker."""
    still_switching: float = math.log(1.08)
    """A lamp takes a few frames to come up, so further steps of this size count as cuts too."""
    noticeable: float = 0.15
    """The difference in log luma that makes a feature, or a change of one."""
    new_layout: float = 0.4
    """The fraction of features that must vanish for a cut, beyond the recent rate from motion."""
    min_features: float = 0.15
    """The fraction of the picture that counts as features at least, so a lone lamp is no scene."""
    movement_memory_s: float = 0.2
    """The time over which that recent rate is averaged."""
    infrared_switch: float = 0.04
    """Losing or gaining this much colourfulness at once is a camera changing its mode."""
    edge: float = 0.06
    """The least step in log luma between neighbouring cells that counts as an edge."""
    edges_kept: float = 0.6
    """With more than this fraction of its edges left, it is the same scene in another light.

    Another scene keeps about a third by chance.
    """
    stirring: float = 0.03
    """The change in log luma at which a place may be moving. Lower wakes the motion search more."""


TUNING = CutTuning()


class Change(NamedTuple):
    light: float
    """The logarithm of the factor by which most of the picture grew brighter."""
    layout: float
    """The fraction of the old picture's features that are gone."""
    stirring: float
    """The fraction of the picture that changed even slightly, other than with the light."""


def compare(old: FrameStats, new: FrameStats) -> Change:
    steps = new.log_luma - old.log_luma
    light = quantile(steps, 0.5)
    differences = np.abs(steps - light)
    moved = differences > TUNING.noticeable
    # Only the old features count, so that a headlight entering an empty corner is no cut.
    features = np.abs(old.log_luma - quantile(old.log_luma, 0.5)) > TUNING.noticeable
    layout = max(mean(moved & features) / max(mean(features), TUNING.min_features), mean(moved))
    return Change(light, layout, mean(differences > TUNING.stirring))


def is_infrared_switch(old: FrameStats, new: FrameStats) -> bool:
    greyer, richer = sorted((old.colourfulness, new.colourfulness))
    return richer > TUNING.infrared_switch and greyer < richer / 5


def keeps_edges(old: FrameStats, new: FrameStats) -> bool:
    """Light scales the steps between neighbours, and seldom turns them round."""
    before, after = (
        np.concatenate([np.diff(stats.log_luma, axis=axis).ravel() for axis in (0, 1)])
        for stats in (old, new)
    )
    edges = np.abs(before) > TUNING.edge
    kept = mean(edges & (before * after > before * before / 3))
    return kept > TUNING.edges_kept * max(mean(edges), TUNING.min_features / 3)


def is_same_scene(old: FrameStats, new: FrameStats) -> bool:
    change = compare(old, new)
    return abs(change.light) < TUNING.light_switch / 2 and change.layout < TUNING.new_layout


class CutDetector:
    def __init__(self, *, cuts_at_light: bool) -> None:
        """A curve with no limits would dazzle, so for that a change of light is a cut too."""
        self._cuts_at_light = cuts_at_light
        self._last: FrameStats | None = None
        self._movement = self._switching = 0.0
        self.stirring = 0.0
        """Of the last frame, as in `Change`."""

    def is_cut(self, stats: FrameStats, elapsed_s: float) -> bool:
        last, self._last = self._last, stats
        if last is None:
            return True
        light, layout, self.stirring = compare(last, stats)
        is_still_switching = self._switching * light > TUNING.still_switching
        switched = abs(light) > TUNING.light_switch or is_still_switching
        self._switching = math.copysign(1, light) if switched else 0.0
        excess = layout - self._movement
        alpha = ema_alpha(elapsed_s, TUNING.movement_memory_s)
        self._movement += alpha * min(excess, TUNING.new_layout)
        is_sudden = switched or excess > TUNING.new_layout or is_infrared_switch(last, stats)
        return is_sudden and (self._cuts_at_light or not keeps_edges(last, stats))

    def replace_last(self, stats: FrameStats) -> None:
        """With the same frame's, inside other bars."""
        self._last = stats
