"""An event is what one file shows of a visit. A visit may run on through several files."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from rope_stream.events.detection.sightings import OFFERED_MOMENTS, Moment, Sighting, choose_moments
from rope_stream.events.scan import FileScan
from rope_stream.image.picture import Area
from rope_stream.media.card.videos import TIME_ERROR_S, Stretch, Video
from rope_stream.media.frames.geometry import Box
from rope_stream.media.read.cutting import round_start
from rope_stream.pipeline.source import Source
from rope_stream.settings.groups import ReadOptions
from rope_stream.settings.schema import Settings

MARGIN_S = 2.0
"""A visit's clip has this much before it and after it."""
MIN_SCORE_SHARE = 0.02
"""A moment is offered only if its score is at least this fraction of the best."""


@dataclass(frozen=True)
class Event:
    """Its times are in seconds, as `start` counts them."""

    input: str
    start: float
    end: float
    best: float
    """When the subject is whole, near and sharp."""
    box: Box
    """Where it is then."""
    time: datetime | None = None
    """The time of day at `start`."""
    track: int | None = None
    """The video track, if it is not the file's main one."""
    visit: int = 0
    """The events of one visit share this number. The visits count from 1, in order of time."""
    time_source: str = ""
    """Where `time` is from: "recorder", "name", "creation_time", or "guess"."""

    def as_dict(self) -> dict[str, Any]:
        fields = {"start": self.start, "end": self.end, "best": self.best, "box": list(self.box)}
        fields["visit"] = self.visit
        if self.track is not None:
            fields["track"] = self.track
        if self.time:
            fields |= {
                "time": self.time.isoformat(timespec="seconds"),
                "time_source": self.time_source,
            }
        return fields


class Shot(NamedTuple):
    """A moment that shows a visitor well."""

    video: Video
    time_s: float
    box: Box


def _to_box(area: Area) -> Box:
    return Box(area.left, area.top, area.right - area.left, area.bottom - area.top)


def _round_time(time_s: float) -> float:
    """The sum that puts a file on the detector's clock is not exact."""
    return round_start(time_s + 1e-6)


@dataclass(frozen=True)
class Visit:
    number: int
    sightings: list[tuple[Video, Sighting]]
    """One in each of its files."""
    track: int | None
    videos: list[Video] = field(repr=False)
    """Its own, and one on either side if the margin reaches into it."""

    @property
    def began(self) -> datetime:
        video, sighting = self.sightings[0]
        return video.time_at(sighting.start_s)

    @property
    def ended(self) -> datetime:
        video, sighting = self.sightings[-1]
        return max(video.time_at(sighting.end_s), self.began)

    @property
    def length_s(self) -> float:
        return (self.ended - self.began).total_seconds()

    @property
    def is_guessed(self) -> bool:
        return self.sightings[0][0].is_guessed

    @property
    def events(self) -> list[Event]:
        return [
            Event(
                video.name,
                start=_round_time(own.start_s),
                end=_round_time(own.end_s),
                best=_round_time(own.best.time_s),
                box=_to_box(own.best.box),
                time=video.time_at(_round_time(own.start_s)),
                track=self.track,
                visit=self.number,
                time_source=video.time_source.value,
            )
            for video, own in self.sightings
        ]

    @property
    def shots(self) -> list[Shot]:
        """The best, and then a few others from across the visit, in order of time."""
        shots, shift_s = {}, 0.0
        for video, sighting in self.sightings:
            for own in sighting.moments:
                moment = Moment(own.score, shift_s + own.time_s - sighting.start_s, own.box)
                shots[moment] = Shot(video, _round_time(own.time_s), _to_box(own.box))
            shift_s += sighting.end_s - sighting.start_s
        best, *others = choose_moments(shots, shift_s, OFFERED_MOMENTS)
        others = [own for own in others if own.score > max(MIN_SCORE_SHARE * best.score, 0)]
        return [shots[own] for own in (best, *sorted(others, key=lambda own: own.time_s))]


class VisitSource(NamedTuple):
    """A visit's files as one, and where it lies in that with its margins."""

    source: Source
    shifts_s: dict[str, float]
    """What turns each file's times into the source's, by its name."""
    start_s: float
    end_s: float
    track: int | None

    def narrow(self, settings: Settings) -> Settings:
        """So that they take just the visit from the source."""
        duration = round(self.end_s - self.start_s, 3)
        return settings.changed(start=self.start_s, duration=duration, track=self.track)

    def find_time(self, video: Video, time_s: float) -> float:
        return _round_time(self.shifts_s[video.name] + time_s)


def join_visit(visit: Visit, reading: ReadOptions) -> VisitSource:
    names = [video.name for video in visit.videos]
    source = Source.join(names, reading._replace(track=visit.track))
    shifts_s = dict(zip(names, source.shifts_s, strict=True))
    (first, opening), (last, closing) = visit.sightings[0], visit.sightings[-1]
    start_s = _round_time(shifts_s[first.name] + opening.start_s - MARGIN_S)
    end_s = _round_time(shifts_s[last.name] + closing.end_s + MARGIN_S)
    return VisitSource(source, shifts_s, start_s, end_s, visit.track)


def _add_neighbours(
    stretch: Stretch, first: int, last: int, start_s: float, end_s: float
) -> Stretch:
    """`start_s` is in the first file's own times, and `end_s` in the last one's."""

    def are_seamless(number: int) -> bool:
        """That file and the next."""
        if not 0 <= number < len(stretch) - 1:
            return False
        return abs(stretch[number].measure_gap_s(stretch[number + 1])) <= TIME_ERROR_S

    if start_s < MARGIN_S and are_seamless(first - 1):
        first -= 1
    if end_s > stretch[last].length_s - MARGIN_S and are_seamless(last):
        last += 1
    return stretch[first : last + 1]


def link_sightings(stretch: Stretch, scans: list[FileScan], track: int | None) -> Iterator[Visit]:
    """The visits have no numbers yet. `scans` may end before the stretch does."""
    chains: list[list[tuple[int, Sighting]]] = []
    for number, scan in enumerate(scans):
        for place, sighting in enumerate(scan.sightings):
            if number and not place and scans[number - 1].goes_on and scans[number - 1].sightings:
                chains[-1].append((number, sighting))
            else:
                chains.append([(number, sighting)])
    for chain in chains:
        (first, opening), (last, closing) = chain[0], chain[-1]
        videos = _add_neighbours(stretch, first, last, opening.start_s, closing.end_s)
        yield Visit(0, [(stretch[number], own) for number, own in chain], track, videos)


def number_visits(visits: Iterable[Visit], first: int = 1) -> list[Visit]:
    ordered = sorted(visits, key=lambda visit: (visit.began, visit.track or 0))
    return [replace(visit, number=n) for n, visit in enumerate(ordered, first)]
