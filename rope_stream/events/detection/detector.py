"""The path of a sample: compare it with the scene before and after, and follow what is passing.

A visitor differs from both scenes. A lamp that came on, a bowl that was moved and the gap that an
animal left each match one of them, so they neither begin an event nor keep one open.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rope_stream.events.detection.background import OPENING, Background, Difference, find_median
from rope_stream.events.detection.camera import CameraWatch
from rope_stream.events.detection.dashes import is_dash, is_solid
from rope_stream.events.detection.patches import Patch, find_bodies, find_patches, widen
from rope_stream.events.detection.samples import INTERVAL_S, Sample
from rope_stream.events.detection.sightings import Moment, Sighting, add_sighting, score_view
from rope_stream.events.detection.tracker import Tracker
from rope_stream.image.levels import Array


@dataclass(frozen=True)
class DetectorTuning:
    """The counts are of the samples that are examined."""

    ahead: int = 50
    """The coming scene is the median of this many. Higher follows slower things."""
    ahead_picks: int = 9
    """Only this many of them, evenly spread, go into the median."""
    batch: int = 10
    """This many are judged against one coming scene."""
    visitor_reach: int = 3
    """Within this many cells of a visitor, what moves need not differ from the coming scene."""


TUNING = DetectorTuning()
EXAMINED_S = 2 * INTERVAL_S
"""The samples in between are looked at only to see whether something dashes past."""
TIME_TOLERANCE_S = 0.002


class _Queued(NamedTuple):
    sample: Sample
    before: Sample | None
    after: Sample | None = None
    """The samples next to it, whether or not they are examined."""


def _number_interval(sample: Sample) -> int:
    """By this, the same frames are examined wherever the reading began."""
    return int((sample.time_s + TIME_TOLERANCE_S) // EXAMINED_S)


class Detector:
    """Takes the samples of one view in order. Its memory grows only by a few numbers an event."""

    def __init__(self, sensitivity: float) -> None:
        self._factor = 4 ** (0.5 - sensitivity)
        self.first_s = 0.0
        """No sample before this scores as a view of its subject."""
        self._queue: list[_Queued] = []
        self._newest: Sample | None = None
        self._background: Background | None = None
        self._coming: Array | None = None
        self._difference: Difference | None = None
        self._tracker, self.camera = Tracker(), CameraWatch()
        self.sightings: list[Sighting] = []
        """So far. The last ones may still grow and merge."""

    def add(self, sample: Sample) -> None:
        queue, before, self._newest = self._queue, self._newest, sample
        if queue and queue[-1].sample is before:
            queue[-1] = queue[-1]._replace(after=sample)
        if queue and _number_interval(sample) == _number_interval(queue[-1].sample):
            return
        queue.append(_Queued(sample, before))
        if self._background or len(queue) == OPENING:
            while len(queue) >= TUNING.batch + TUNING.ahead:
                self._examine_batch()

    def finish(self, *, is_end: bool) -> None:
        """At the end of the footage, whoever still stands there is listed up to it."""
        while self._queue:
            self._examine_batch()
        if is_end and self._difference:
            self._list(self._tracker.finish(self._difference))

    def _examine_batch(self) -> None:
        scenes = [queued.sample.cells for queued in self._queue]
        self._background = background = self._background or Background(scenes, self._factor)
        # Towards the end there is less to come, so the batches shrink with what is left.
        count = max(min(TUNING.batch, len(scenes) // 4), 1)
        self._ahead, self._coming = scenes[count : count + TUNING.ahead] or scenes, None
        for number, queued in enumerate(self._queue[:count]):
            self._difference = difference = background.compare(queued.sample.cells)
            if self.camera.has_come_to_rest(queued.sample) or difference.is_upheaval:
                self._tracker.lose_sight()
                background.renew(scenes[number:])
            else:
                self._examine(queued, difference, background)
        del self._queue[:count]

    def _examine(self, queued: _Queued, difference: Difference, background: Background) -> None:
        sample, tracker, patches = queued.sample, self._tracker, []
        if difference.differs.any():
            strength = self._measure_passing(sample, background)
            # A visitor may happen to look like the coming scene, but is still seen to move.
            for part in (widen(own.last.box, TUNING.visitor_reach) for own in tracker.visitors):
                np.copyto(strength[part], difference.strength[part], where=difference.moves[part])
            patches = find_patches(sample.time_s, strength, difference.moves)
        self._list(tracker.follow(sample.time_s, patches, difference, partial(self._view, sample)))
        followed = [track.last for track in tracker.visitors]
        if solid := [patch for patch in patches if patch not in followed and is_solid(patch)]:
            self._look_for_dashes(queued, solid, difference, background)
        background.learn(sample.cells, find_bodies(difference.differs, tracker.boxes))

    def _measure_passing(self, sample: Sample, background: Background) -> Array:
        if self._coming is None:  # Through most of a night nothing differs, and none is needed.
            step = math.ceil(len(self._ahead) / TUNING.ahead_picks)
            self._coming = find_median(self._ahead[::step])
        return background.measure_passing(sample.cells, self._coming)

    def _look_for_dashes(
        self, queued: _Queued, solid: list[Patch], difference: Difference, background: Background
    ) -> None:
        sample, before, after = queued
        if not (before and after):
            return
        earlier, later = (
            find_patches(own.time_s, self._measure_passing(own, background), difference.moves)
            for own in (before, after)
        )
        for patch in solid:
            if is_dash(earlier, patch, later, sample.cells.size):
                self._list([Sighting(before.time_s, after.time_s, [self._view(sample, patch)])])

    def _view(self, sample: Sample, patch: Patch) -> Moment:
        score = score_view(patch, sample) if patch.time_s >= self.first_s else -1
        return Moment(score, patch.time_s, patch.box, sample.file)

    def _list(self, sightings: list[Sighting]) -> None:
        for sighting in sightings:
            add_sighting(self.sightings, sighting)
