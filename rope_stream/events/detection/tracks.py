"""Following patches from sample to sample, to tell a visitor from an insect, a clock or a lamp.

A visitor keeps moving for a while, and gets somewhere. Once it has, it may also stand still.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rope_stream.image.picture import Area


@dataclass(frozen=True)
class TrackTuning:
    moving_s: float = 0.8
    window: int = 10
    """A track is active if it moved for that long within this many samples. A clock moves less."""
    large: float = 0.02
    """A patch that covers this fraction of the view needs half as long, as a car passes quickly."""
    travel: int = 3
    """Cells by which a track must have moved or grown. A blinking lamp does neither."""
    reach: tuple[float, float] = (3.0, 0.4)
    """The widest gap between a track's patches: in cells, plus a fraction of their size."""
    unseen_s: float = 0.3
    visitor_unseen_s: float = 2.0
    """How long a track may be hidden: before it counts as a visitor, and after."""
    standing_s: float = 3.0
    visitor_standing_s: float = 90.0
    """The same for how long it may stand still before it becomes background."""
    remnant: float = 0.2
    remnant_s: float = 15.0
    """The same for what a visitor left, such as a gate ajar: under that fraction of its size."""


TUNING = TrackTuning()


class Moment(NamedTuple):
    """How well a sample shows a patch."""

    score: float
    time_s: float
    box: Area


class Patch(NamedTuple):
    """Neighbouring cells that differ from the background."""

    moment: Moment
    share: float
    """Of the view."""
    moves: bool

    @property
    def is_large(self) -> bool:
        return self.share >= TUNING.large


@dataclass(frozen=True)
class Track:
    box: Area
    origin: Area
    best: Moment
    start_s: float
    seen_s: float
    active_s: float
    motions: int
    """A bit for each recent sample in which it moved. The lowest is the latest."""
    share: float
    peak_share: float
    is_visitor: bool
    is_unseen: bool = False
    """Whether the background was taken anew with this in it, so that it shows only if it moves."""

    @property
    def is_at_origin(self) -> bool:
        return _are_near(self.origin, self.box)

    @property
    def max_standing_s(self) -> float:
        return TUNING.visitor_standing_s if self.is_visitor else TUNING.standing_s

    @property
    def max_hidden_s(self) -> float:
        if self.is_unseen:
            return self.max_standing_s
        return TUNING.visitor_unseen_s if self.is_visitor else TUNING.unseen_s

    @property
    def is_background(self) -> bool:
        most_s = self.max_standing_s
        if self.share < TUNING.remnant * self.peak_share:
            most_s = min(most_s, TUNING.remnant_s)
        return self.seen_s - self.active_s > most_s


def _are_near(a: Area, b: Area) -> bool:
    gap = max(a.left - b.right, b.left - a.right, a.top - b.bottom, b.top - a.bottom)
    size = min(max(box.right - box.left, box.bottom - box.top) for box in (a, b))
    return gap <= TUNING.reach[0] + TUNING.reach[1] * size


def _measure_travel(old: Area, new: Area) -> int:
    return max(abs(a - b) for a, b in zip(old, new, strict=True))


def _extend(earlier: Sequence[Track], patch: Patch, interval_s: float) -> Track:
    """A patch inherits the past of every track beside it. Visitors count before all others."""
    (_, time_s, box), motions = patch.moment, 0
    for track in earlier:
        motions |= track.motions
    motions = (motions << 1 | patch.moves) & (1 << TUNING.window) - 1
    needed = TUNING.moving_s / interval_s / (2 if patch.is_large else 1)
    is_active = patch.moves and motions.bit_count() >= max(round(needed), 2)
    newborn = Track(box, box, patch.moment, time_s, time_s, time_s, 0, 0, 0, is_visitor=False)
    parents = [track for track in earlier if track.is_visitor] or earlier or [newborn]
    first = min(parents, key=lambda track: track.start_s)
    has_travelled = all(_measure_travel(t.origin, box) >= TUNING.travel for t in parents)
    return Track(
        box=box,
        origin=first.origin,
        best=max(patch.moment, *(track.best for track in parents)),
        start_s=first.start_s,
        seen_s=time_s,
        active_s=time_s if is_active else max(track.active_s for track in parents),
        motions=motions,
        share=patch.share,
        peak_share=max(patch.share, *(track.peak_share for track in parents)),
        is_visitor=first.is_visitor or (is_active and has_travelled),
    )


class Tracker:
    def __init__(self) -> None:
        self.tracks: list[Track] = []

    def follow(self, patches: Sequence[Patch], time_s: float, interval_s: float) -> list[Track]:
        """The track of each patch."""
        near = [[t for t in self.tracks if _are_near(t.box, p.moment.box)] for p in patches]
        seen = [_extend(own, patch, interval_s) for own, patch in zip(near, patches, strict=True)]
        continued = {id(track) for own in near for track in own}
        self.tracks = seen + [
            track
            for track in self.tracks
            if id(track) not in continued and time_s - track.seen_s <= track.max_hidden_s
        ]
        return seen

    def lose_sight(self) -> None:
        self.tracks = [
            replace(t, origin=t.box, is_unseen=True) for t in self.tracks if t.is_visitor
        ]

    def drop(self, track: Track) -> None:
        self.tracks.remove(track)
