"""Visitors who have stopped. They are then a part of the coming scene, and make no patch."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rope_stream.events.detection.background import Difference
from rope_stream.events.detection.patches import are_near, group_cells, weigh_cells, widen
from rope_stream.events.detection.sightings import Sighting
from rope_stream.events.detection.tracks import Track
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area


@dataclass(frozen=True)
class StandingTuning:
    max_s: float = 90.0
    """Whoever stands for longer becomes background, as a parked car does."""
    min_share: float = 0.1
    """What stays may be the visitor, if it has this fraction of the visitor's top mass."""
    likely_shares: tuple[float, float] = (0.5, 1.6)
    """It is likely to be, between these fractions. Less was left behind, and more is a light."""
    likely_fill: float = 0.35
    """It must then also fill this much of its box, which the edge of a shifted thing does not."""
    min_left: float = 0.4
    """They have gone once less than this fraction of their cells differs from the background."""
    leaving_s: float = 3.0
    """Within this time, whatever moved on from there must prove to be a visitor."""
    ghost_outline: float = 1.3
    """If its outline is this much stronger in the background, it is the gap that someone left."""


TUNING = StandingTuning()


def _is_ghost(inside: Array, difference: Difference) -> bool:
    steps = [np.diff(inside.view(np.int8), axis=axis) != 0 for axis in (0, 1)]
    new, old = (
        sum(np.abs(np.diff(cells, axis=axis)[steps[axis]]).sum() for axis in (0, 1))
        for cells in (difference.cells, difference.background)
    )
    return bool(old > TUNING.ghost_outline * new)


@dataclass(eq=False)
class Stand:
    sighting: Sighting
    """Up to when they stopped."""
    box: Area
    cells: Array | None = None
    """Those that they cover. None if the background has been taken anew with them in it."""
    is_likely: bool = False
    """Whether it is the visitor, as far as can be told without seeing it move on."""
    left_s: float | None = None
    """When the place was seen to be empty again."""

    @classmethod
    def find(cls, track: Track, difference: Difference) -> Self | None:
        """Where the track ends. None if nothing has stayed there."""
        differs, part = difference.differs, widen(track.confirmed.box, 2)
        labels = group_cells(differs)
        if not (beside := labels[part][differs[part]]).size:
            return None
        cells = differs & (labels == np.bincount(beside).argmax())
        share = float(weigh_cells(difference.strength[cells]).sum()) / track.top_mass
        if share < TUNING.min_share or _is_ghost(cells, difference):
            return None
        rows, columns = np.nonzero(cells)
        box = Area(int(rows[0]), int(rows[-1]) + 1, int(columns.min()), int(columns.max()) + 1)
        (least, most), fill = TUNING.likely_shares, float(cells[widen(box, 0)].mean())
        return cls(
            track.sighting, box, cells, least <= share <= most and fill >= TUNING.likely_fill
        )

    def look(self, time_s: float, differs: Array) -> None:
        if self.cells is None or self.left_s is not None:
            return
        if differs[self.cells].mean() < TUNING.min_left:
            self.left_s, self.is_likely = time_s, False

    def is_left_by(self, track: Track) -> bool:
        """Someone who merely passes by leaves the place as it is."""
        may_be_empty = self.cells is None or self.left_s is not None
        is_later = track.first.time_s > self.sighting.end_s
        return may_be_empty and is_later and are_near(self.box, track.first.box)

    def is_over(self, time_s: float) -> bool:
        if self.left_s is not None:
            return time_s - self.left_s > TUNING.leaving_s
        return time_s - self.sighting.end_s > TUNING.max_s
