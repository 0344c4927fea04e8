"""Dividing a stretch of files into parts that can be looked through side by side."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.events.detection.sightings import Moment, Sighting
from rope_stream.events.scan import FileScan, Scanner, open_to_scan
from rope_stream.image.picture import Area
from rope_stream.jobs.job import Workspace
from rope_stream.media.card.videos import Stretch, Video
from rope_stream.settings.schema import Settings

PART_S = 1200
"""Each part also reads a tenth of this before its start."""
OVERLAP_S = 120
"""Longer than anyone may stand before becoming background, so that a part sees them arrive."""
SHARED_S = 10
"""A part lists this much before its start too, since the part before could not look ahead there."""
MIN_PART_FRAMES, MAX_PARTS = 25, 256
"""For one file, so that no header can make the work endless."""


class Reach(NamedTuple):
    """What a part reads of one file."""

    video: Video
    start_s: float
    end_s: float
    """It is infinite if that is the file's end."""
    own_s: float
    """What comes before this only shows the scene."""

    @property
    def length_s(self) -> float:
        return max(min(self.end_s, self.video.length_s) - self.start_s, 0)


class FileReport(NamedTuple):
    """What a part found in one file."""

    scan: FileScan = FileScan([], False, [])
    damage: tuple[list[float], ...] = ()
    cut_short_at: float | None = None
    notices: tuple[str, ...] = ()
    error: str = ""

    @classmethod
    def from_json(cls, stored: list[Any]) -> Self:
        (sightings, goes_on, moves), damage, cut_short_at, notices, error = stored
        sightings = [
            Sighting(
                start_s, end_s, [Moment(score, time_s, Area(*box)) for score, time_s, box, _ in own]
            )
            for start_s, end_s, own in sightings
        ]
        scan = FileScan(sightings, goes_on, [(start_s, end_s) for start_s, end_s in moves])
        return cls(scan, tuple(damage), cut_short_at, tuple(notices), error)


@dataclass(frozen=True)
class Part:
    reaches: tuple[Reach, ...]
    track: int | None
    """The video track, if it is not the main one."""
    is_last: bool
    real_names: dict[str, str]
    """For a worker on another machine, which has another working folder."""

    @cached_property
    def frames(self) -> int:
        return round(sum(reach.length_s * reach.video.rate for reach in self.reaches))

    def run(self, _source: str, settings: Settings, workspace: Workspace) -> list[FileReport]:
        scanner, done = Scanner(settings.region, settings.sensitivity), 0.0
        run_logs, reports = {}, {}
        for number, reach in enumerate(self.reaches):
            try:
                for time_s in self._read(reach, scanner, settings, run_log := RunLog()):
                    run_logs[number] = run_log
                    frames = done + (time_s - reach.start_s) * reach.video.rate
                    workspace.on_progress(round(frames), self.frames or None)
            except InputError as error:
                reports[number] = self._explain(reach, settings, error)
            done += reach.length_s * reach.video.rate
        scanner.finish(is_end=self.is_last)
        for (number, log), scan in zip(run_logs.items(), scanner.list_scans(), strict=True):
            report = FileReport(scan, tuple(log.damaged_spans), log.cut_short_at, log.notices)
            reports.setdefault(number, report)
        return [reports[number] for number in range(len(self.reaches))]

    def _read(
        self, reach: Reach, scanner: Scanner, settings: Settings, run_log: RunLog
    ) -> Iterator[float]:
        """It yields once at least, if the file opens."""
        duration = settings.duration and settings.start + settings.duration - reach.start_s
        reading = settings.for_reading.part(reach.start_s, duration)._replace(track=self.track)
        name = reach.video.name
        with open_to_scan(self.real_names.get(name, name), reading, run_log) as clip:
            for time_s in scanner.read(clip, reach.own_s):
                yield time_s
                if time_s >= reach.end_s:
                    return

    def _explain(self, reach: Reach, settings: Settings, error: InputError) -> FileReport:
        if reach.start_s > settings.start:  # The file is shorter than its header says.
            return FileReport()
        if self.track == settings.track:
            return FileReport(error=str(error))
        return FileReport(notices=(f"Video track {self.track} was not searched. {error}",))


def _cut_file(video: Video, settings: Settings, part_s: float) -> Iterator[Reach]:
    length_s = max(min(video.length_s - settings.start, settings.duration or math.inf), 0)
    count = round(length_s / part_s) if video.has_times else 1
    count = max(min(count, int(length_s * video.rate) // MIN_PART_FRAMES, MAX_PARTS), 1)
    starts_s = [settings.start + length_s * number / count for number in range(count)]
    for start_s, end_s in itertools.pairwise([*starts_s, math.inf]):
        yield Reach(video, start_s, end_s, start_s)


def _add_lead_in(own: list[Reach], earlier: list[Video], first_s: float) -> list[Reach]:
    """`earlier` has the stretch's videos before the first one's. None is read before `first_s`."""
    first, *rest = own
    start_s, own_s = first.start_s - OVERLAP_S, first.start_s - SHARED_S
    reaches = [first._replace(start_s=max(start_s, first_s), own_s=max(own_s, first_s)), *rest]
    for video in reversed(earlier):
        if start_s >= 0 or not video.length_s:
            break
        start_s, own_s = start_s + video.length_s, own_s + video.length_s
        reaches.insert(0, Reach(video, max(start_s, 0), math.inf, own_s))
    return reaches


def plan_parts(stretch: Stretch, settings: Settings) -> list[Part]:
    """From its start on, so that files which are added later change only the last part."""
    part_s = PART_S if settings.chunk is None else max(settings.chunk or math.inf, 1)
    groups: list[tuple[int, list[Reach]]] = []
    length_s = math.inf
    for number, video in enumerate(stretch):
        for reach in _cut_file(video, settings, part_s):
            is_full = length_s + reach.length_s / 2 > part_s or not groups
            if is_full or reach.start_s > settings.start:
                groups.append((number, []))
                length_s = 0
            groups[-1][1].append(reach)
            length_s += reach.length_s
    # A region belongs to one camera's view.
    others = stretch[0].other_cameras if settings.track is None and not settings.region else ()
    parts = []
    for track, (place, (number, own)) in itertools.product(
        (settings.track, *others), enumerate(groups)
    ):
        reaches = _add_lead_in(own, stretch[:number], settings.start)
        names = [reach.video.name for reach in reaches] if settings.scheduler else []
        real_names = {name: os.path.realpath(name) for name in names}
        parts.append(Part(tuple(reaches), track, place == len(groups) - 1, real_names))
    return parts
