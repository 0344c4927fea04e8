"""When someone was in view, and the moments that show them best."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rope_stream.events.detection.patches import Patch
from rope_stream.events.detection.samples import Sample
from rope_stream.image.picture import Area


@dataclass(frozen=True)
class SightingTuning:
    pause_s: float = 1.5
    """Sightings that lie closer than this are one."""
    cut_off: float = 0.25
    """The worth of a view in which the subject is cut by the top or by a side of the picture."""
    cut_off_below: float = 0.7
    """The same for the bottom. Whoever comes near loses their feet first, and keeps their face."""
    covering: float = 0.4
    """A subject that fills this fraction of the view is covering the lens."""
    min_spacing_s: float = 0.9
    """They lie at least this far apart."""
    spacing: float = 0.12
    """In a long visit, they lie this fraction of its length apart."""


TUNING = SightingTuning()
OFFERED_MOMENTS = 4
"""The best one, and some others."""
KEPT_MOMENTS = 12
"""More than are offered, since their spacing grows with the visit."""


class Moment(NamedTuple):
    """How well a sample shows a subject."""

    score: float
    time_s: float
    box: Area
    file: int = 0


def score_view(patch: Patch, sample: Sample) -> float:
    """High for a subject that is near, sharp and whole."""
    box, (height, width) = patch.box, sample.cells.shape
    if patch.size >= TUNING.covering * sample.cells.size:
        return 0.0
    score = patch.mass * sample.measure_sharpness(box)
    for is_cut in (box.top == 0, box.left == 0, box.right == width):
        if is_cut:
            score *= TUNING.cut_off
    return score * TUNING.cut_off_below if box.bottom == height else score


def choose_moments(moments: Iterable[Moment], length_s: float, count: int) -> list[Moment]:
    """The best first, and then the best of those that lie well apart from all before them.

    Each file keeps its best, beyond that count.
    """
    spacing_s = max(TUNING.spacing * length_s, TUNING.min_spacing_s)
    chosen, files = list[Moment](), set[int]()
    for moment in sorted(moments, reverse=True):
        is_apart = all(abs(moment.time_s - other.time_s) >= spacing_s for other in chosen[:count])
        if moment.file not in files or (is_apart and len(chosen) < count):
            chosen.append(moment)
            files.add(moment.file)
    return chosen


class Sighting(NamedTuple):
    start_s: float
    end_s: float
    moments: list[Moment]
    """The best first."""

    @property
    def best(self) -> Moment:
        return self.moments[0]


def merge_sightings(sightings: Iterable[Sighting]) -> list[Sighting]:
    merged: list[Sighting] = []
    for sighting in sorted(sightings):
        if merged and sighting.start_s <= (last := merged[-1]).end_s + TUNING.pause_s:
            end_s = max(last.end_s, sighting.end_s)
            moments = choose_moments(
                last.moments + sighting.moments, end_s - last.start_s, KEPT_MOMENTS
            )
            merged[-1] = Sighting(last.start_s, end_s, moments)
        else:
            merged.append(sighting)
    return merged


def add_sighting(sightings: list[Sighting], sighting: Sighting) -> None:
    """To a list that is merged already, of which only the end is looked at."""
    place = len(sightings)
    while place and sightings[place - 1].end_s + TUNING.pause_s >= sighting.start_s:
        place -= 1
    sightings[place:] = merge_sightings([*sightings[place:], sighting])
