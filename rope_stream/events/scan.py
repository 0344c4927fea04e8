"""Looking for events in one part of one file."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import av

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.events.detection.camera import Period
from rope_stream.events.detection.detector import Detector, Visit
from rope_stream.events.detection.samples import INTERVAL_S, Sample
from rope_stream.image.picture import Area, Picture
from rope_stream.jobs.job import Workspace
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.geometry import Box, Geometry
from rope_stream.media.frames.planes import as_picture
from rope_stream.media.read.cutting import round_start
from rope_stream.media.read.reader import open_clip
from rope_stream.settings.groups import ReadOptions
from rope_stream.settings.schema import Settings

OVERLAP_S = 120
"""Longer than anyone may stand before becoming background, so that a part sees them arrive."""
ROUNDING_S = 0.002


@dataclass(frozen=True)
class Event:
    """Its times are in seconds, as `start` counts them."""

    input: str
    start: float
    end: float
    best: float
    """When the subject is largest, whole and sharpest."""
    box: Box
    """Where it is then."""
    time: datetime | None = None
    """The time of day at `start`, in a file of the recorder's."""
    track: int | None = None
    """The video track, if it is not the file's main one."""

    def as_dict(self) -> dict[str, Any]:
        fields = {"start": self.start, "end": self.end, "best": self.best, "box": list(self.box)}
        if self.track is not None:
            fields["track"] = self.track
        return fields | ({"time": self.time.isoformat(timespec="seconds")} if self.time else {})


class Sightings(NamedTuple):
    track: int | None
    visits: list[Visit]
    """Their boxes are in pixels of the picture as it is shown."""
    camera_moves: list[Period]
    damage: list[list[float]]
    cut_short_at: float | None
    notices: tuple[str, ...]


def to_event(name: str, visit: Visit, track: int | None = None) -> Event:
    start, end, best = map(round_start, (visit.start_s, visit.end_s, visit.best.time_s))
    top, bottom, left, right = visit.best.box
    return Event(name, start, end, best, Box(left, top, right - left, bottom - top), track=track)


class Scanner:
    """Gives the frames of a clip from `open_to_scan` to a detector."""

    def __init__(
        self, clip: Clip, region: str | None, sensitivity: float, first_s: float = 0.0
    ) -> None:
        """No moment before `first_s` counts as an event's best."""
        self._clip, self._geometry = clip, Geometry.of(clip)
        self._area = self._geometry.find_area(region, clip.name)
        self._converter = Converter(for_display=True)
        self._shape = (1, 1)
        self.detector = Detector(sensitivity, first_s)

    def run(self) -> Iterator[float]:
        """Yields the time of each frame that it is about to examine."""
        for frame in self._clip.frames():
            yield (time_s := self._clip.time_of(frame))
            sample = Sample.of(self._take_luma(frame), time_s)
            self._shape = sample.cells.shape
            self.detector.add(sample)

    @property
    def visits(self) -> list[Visit]:
        """So far, with their boxes in pixels of the picture as it is shown."""
        return [
            visit._replace(
                best=visit.best._replace(box=self._to_shown(visit.best.box, visit.best.time_s))
            )
            for visit in self.detector.visits.copy()
        ]

    def _take_luma(self, frame: av.VideoFrame) -> Picture:
        if frame.format.is_rgb:
            frame = self._converter.convert(frame, Layout.of(frame).in_format("yuv444p16le"))
        picture, (top, bottom, left, right) = as_picture(frame), self._area
        return Picture((picture.luma[top:bottom, left:right],), picture.encoding)

    def _to_shown(self, cells: Area, time_s: float) -> Area:
        top, bottom, left, right = self._area
        rows = (top + (bottom - top) * edge // self._shape[0] for edge in cells[:2])
        columns = (left + (right - left) * edge // self._shape[1] for edge in cells[2:])
        box, clip = self._geometry.find_box(Area(*rows, *columns)), self._clip
        if size := clip.find_recorded_size(time_s):  # A part that begins there has this size.
            top, bottom, left, right = clip.tags.crop
            size = size[0] - left - right, size[1] - top - bottom
            recorded = Geometry(size, clip.pixel_aspect, clip.display_matrix)
            box = box.rescale(self._geometry.size, recorded.size)
        return Area(box.y, box.y + box.height, box.x, box.x + box.width)


def open_to_scan(name: str, reading: ReadOptions, run_log: RunLog | None = None) -> Clip:
    """On one thread unless more are asked for. Parts share the cores for less CPU time."""
    plain = reading._replace(crop=None, frames=None, threads=reading.threads or 1)
    return open_clip(name, plain, run_log, every_s=INTERVAL_S)


@dataclass(frozen=True)
class Part:
    """A job that looks through a span of the input."""

    start_s: float
    end_s: float = math.inf
    """Where the next part takes over."""
    track: int | None = None
    """The video track, if it is not the main one."""

    def run(self, source: str, settings: Settings, workspace: Workspace) -> Sightings:
        first_s = max(self.start_s - OVERLAP_S, settings.start)
        duration = settings.duration and settings.start + settings.duration - first_s
        part = settings.for_reading.part(first_s, duration)._replace(track=self.track)
        try:
            clip = open_to_scan(source, part, run_log := RunLog())
        except InputError as error:
            if first_s > settings.start:  # The file is shorter than its header says.
                return Sightings(self.track, [], [], [], None, ())
            if self.track == settings.track:
                raise
            notice = f"Video track {self.track} was not searched. {error}"
            return Sightings(self.track, [], [], [], None, (notice,))
        with clip:
            own_s = self.start_s - ROUNDING_S
            scanner = Scanner(clip, settings.region, settings.sensitivity, own_s)
            is_end = self._scan(scanner, self._follow(clip, first_s, workspace.on_progress))
        scanner.detector.finish(is_end=is_end)
        return Sightings(
            self.track,
            [visit for visit in scanner.visits if visit.end_s >= own_s],
            scanner.detector.camera.spans,
            run_log.damaged_spans,
            run_log.cut_short_at,
            run_log.notices,
        )

    def _scan(self, scanner: Scanner, on_time: Callable[[float], None]) -> bool:
        """Whether the input ended within this part."""
        for time_s in scanner.run():
            if time_s >= self.end_s:
                return False
            on_time(time_s)
        return True

    def _follow(self, clip: Clip, first_s: float, on_progress: Progress) -> Callable[[float], None]:
        rate = float(clip.mean_rate or clip.rate)
        is_last = self.end_s == math.inf
        total = clip.expected_frames if is_last else round((self.end_s - first_s) * rate)
        return lambda time_s: on_progress(round((time_s - first_s) * rate), total)
