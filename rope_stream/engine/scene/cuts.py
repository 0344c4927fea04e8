"""Telling a new scene from movement and from light, in the dark as well as by day."""

import math
from dataclasses import dataclass

import numpy as np

from rope_stream.engine.scene.change import Change, compare
from rope_stream.engine.scene.stats import FrameStats, ema_alpha, mean


@dataclass(frozen=True)
class CutTuning:
    light_switch: float = math.log(1.55)
    """A whole-frame jump in log luma above this is a light switching. Less may be flicker."""
    still_switching: float = math.log(1.08)
    """A lamp takes a few frames to come up, so further steps of this size count as cuts too."""
    new_layout: float = 0.4
    """The fraction of features that must vanish for a cut, beyond the recent rate from motion."""
    movement_memory_s: float = 0.2
    """The time over which that recent rate is averaged."""
    edge: float = 0.06
    """The least step in log luma between neighbouring cells that counts as an edge."""
    edges_kept: float = 0.6
    """With more than this fraction of its edges left, it is the same scene in another light.

    Another scene keeps about a third by chance.
    """
    min_edges: float = 0.05
    """The fraction of the steps that counts as edges at least, so a lone lamp is no scene."""


TUNING = CutTuning()


def keeps_edges(old: FrameStats, new: FrameStats) -> bool:
    """Light scales the steps between neighbours, and seldom turns them round."""
    before, after = (
        np.concatenate([np.diff(stats.log_luma, axis=axis).ravel() for axis in (0, 1)])
        for stats in (old, new)
    )
    edges = np.abs(before) > TUNING.edge
    kept = mean(edges & (before * after > before * before / 3))
    return kept > TUNING.edges_kept * max(mean(edges), TUNING.min_edges)


def is_same_scene(old: FrameStats, new: FrameStats) -> bool:
    change = compare(old, new)
    return abs(change.light) < TUNING.light_switch / 2 and change.layout < TUNING.new_layout


class CutDetector:
    def __init__(self, *, cuts_at_light: bool) -> None:
        """A curve with no limits would dazzle, so for that a change of light is a cut too."""
        self._cuts_at_light = cuts_at_light
        self._last: FrameStats | None = None
        self._movement = self._switching = 0.0
        self.change = Change()
        """What the last frame brought."""

    def is_cut(self, stats: FrameStats, elapsed_s: float) -> bool:
        last, self._last = self._last, stats
        if last is None:
            return True
        self.change = compare(last, stats)
        light, layout = self.change.light, self.change.layout
        is_still_switching = self._switching * light > TUNING.still_switching
        switched = abs(light) > TUNING.light_switch or is_still_switching
        self._switching = math.copysign(1, light) if switched else 0.0
        excess = layout - self._movement
        alpha = ema_alpha(elapsed_s, TUNING.movement_memory_s)
        self._movement += alpha * min(excess, TUNING.new_layout)
        is_sudden = switched or excess > TUNING.new_layout or self.change.is_infrared_switch
        return is_sudden and (self._cuts_at_light or not keeps_edges(last, stats))

    def replace_last(self, stats: FrameStats) -> None:
        """With the same frame's, inside other bars. What they hid is no change."""
        self._last, self.change = stats, Change(stirring=self.change.stirring)
