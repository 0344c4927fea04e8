"""A patch from sample to sample, and whether it is a visitor or leaves, an insect or a lamp.

A visitor gets somewhere, and keeps its shape on the way. Leaves flare up here and there, an insect
is gone at once, and a clock or a lamp stays put.
"""

import itertools
import math
import statistics
from collections import deque
from dataclasses import dataclass

from rope_stream.events.detection.patches import Patch, are_near
from rope_stream.events.detection.sightings import KEPT_MOMENTS, Moment, Sighting, choose_moments


@dataclass(frozen=True)
class TrackTuning:
    """Lengths are in cells."""

    window: int = 25
    """The recent patches by which a track is judged."""
    travel: float = 2.5
    """How far a visitor's centre must get."""
    min_moves: int = 3
    """In how many samples it must move."""
    min_evidence: float = 6.0
    """What its patches must count for together: see `_weigh`. Higher misses briefer visits."""
    firm_peak: float = 2.5
    """A steady patch counts as 1 from this strength on."""
    straight_travel: float = 7.0
    """A fainter one does too, once the track has got this far in a straight line."""
    straightness: float = 0.7
    """A line is straight if its travel is this fraction of its path."""
    bold_mass: float = 40.0
    """A steady patch with this mass counts as 2."""
    glaring_peak: float = 6.0
    """With this strength too, it need not be steady. Someone near the lens seldom is."""
    doubt: float = 0.5
    """What any other unsteady patch takes away. Higher finds fewer leaves, and fewer animals."""
    max_swerve: float = 1.5
    """A patch is steady if it lies this near to where the last two lead."""
    swerve_per_length: float = 0.15
    """It may lie further off by this fraction of its own length."""
    swerve_per_step: float = 0.5
    """And by this fraction of its step, since an animal runs in leaps."""
    max_growth: float = 2.2
    """Nor may its mass differ from the last one's by more than this factor."""
    unseen_s: float = 0.7
    """How long a track may be hidden before it is a visitor's."""
    visitor_unseen_s: float = 2.5
    """How long a visitor may be hidden."""
    visitor_still_s: float = 4.0
    """How long a visitor is followed without moving. After that it is standing, or gone."""
    hidden_speed: float = 3.0
    """Cells a second by which a hidden visitor may go on."""
    min_share: float = 0.04
    """A patch with less than this fraction of a track's usual mass is something else."""
    usual: int = 5
    """Its usual mass is the median of this many patches, so it can dwindle as it goes away."""
    views: int = 3
    """A view is as good as the worst of this many in a row, so that no flash or insect wins."""


TUNING = TrackTuning()


def _is_steady(earlier: Patch, last: Patch, patch: Patch) -> bool:
    share = (patch.time_s - last.time_s) / (last.time_s - earlier.time_s)
    expected = [b + share * (b - a) for a, b in zip(earlier.centre, last.centre, strict=True)]
    most = TUNING.max_swerve + TUNING.swerve_per_length * math.sqrt(patch.size)
    most += TUNING.swerve_per_step * last.distance_to(patch)
    lighter, heavier = sorted((last.mass, patch.mass))
    return math.dist(expected, patch.centre) <= most and heavier <= TUNING.max_growth * lighter


def _weigh(patch: Patch, *, is_steady: bool, is_straight: bool) -> float:
    """How much the patch speaks for a visitor."""
    is_bold = patch.mass >= TUNING.bold_mass and patch.moves
    if is_bold and (is_steady or patch.peak >= TUNING.glaring_peak):
        return 2
    if not is_steady:
        return -TUNING.doubt
    return 1 if is_straight or patch.peak >= TUNING.firm_peak else 0


class Track:
    def __init__(self, patch: Patch) -> None:
        self.first = self.last = patch
        self.confirmed = patch
        """The last patch that went on from the sample before, as an insect's does not."""
        self._moved_s, self._usual_mass = patch.time_s, 0.0
        self._start_s = patch.time_s if patch.moves else math.inf
        """When it first moved. Whatever is about to leave makes a patch some seconds before."""
        self._recent = deque([patch], TUNING.window)
        self._are_steady = deque([False], TUNING.window)
        self._views: deque[Moment] = deque(maxlen=TUNING.views)
        self._moments: list[Moment] = []
        self.is_visitor = False
        self.top_mass = 0.0
        """The most that it has had for two samples in a row."""

    @property
    def sighting(self) -> Sighting:
        moments = self._moments or [self._views[-1]]
        end_s = max(self.confirmed.time_s, *(moment.time_s for moment in moments))
        return Sighting(self._start_s, end_s, moments)

    def can_take(self, patch: Patch) -> bool:
        hidden_s = patch.time_s - self.last.time_s if self.is_visitor else 0
        is_near = are_near(patch.box, self.last.box, TUNING.hidden_speed * hidden_s)
        return is_near and patch.mass >= TUNING.min_share * self._usual_mass

    def add(self, patch: Patch, previous_s: float) -> None:
        """`previous_s` is the time of the sample before the patch's."""
        recent, last, self.last = self._recent, self.last, patch
        if patch.moves:
            self._start_s = min(self._start_s, patch.time_s)
        if last.time_s == previous_s:
            self.confirmed = patch
            if patch.moves:
                self._moved_s = patch.time_s
        self._are_steady.append(len(recent) > 1 and _is_steady(recent[-2], last, patch))
        recent.append(patch)
        self.top_mass = max(self.top_mass, min(last.mass, patch.mass))
        self._usual_mass = statistics.median_low(own.mass for own in [*recent][-TUNING.usual :])
        self.is_visitor = self.is_visitor or self._is_convincing()

    def add_view(self, view: Moment) -> None:
        self._views.append(view)
        if len(self._views) == TUNING.views and self._views[0].time_s >= self._start_s:
            moments = [*self._moments, min(self._views)]
            self._moments = choose_moments(moments, view.time_s - self.first.time_s, KEPT_MOMENTS)

    def is_lost(self, time_s: float) -> bool:
        if not self.is_visitor:
            return time_s - self.last.time_s > TUNING.unseen_s
        is_hidden = time_s - self.confirmed.time_s > TUNING.visitor_unseen_s
        return is_hidden or time_s - self._moved_s > TUNING.visitor_still_s

    def _is_convincing(self) -> bool:
        recent = self._recent
        if sum(patch.moves for patch in recent) < TUNING.min_moves:
            return False
        if (travel := max(map(recent[0].distance_to, recent))) < TUNING.travel:
            return False
        path = sum(a.distance_to(b) for a, b in itertools.pairwise(recent))
        is_straight = travel >= max(TUNING.straight_travel, TUNING.straightness * path)
        evidence = 0.0
        for patch, is_steady in zip(recent, self._are_steady, strict=True):
            weight = _weigh(patch, is_steady=is_steady, is_straight=is_straight)
            evidence = max(evidence + weight, 0)
        return evidence >= TUNING.min_evidence
