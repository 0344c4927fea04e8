"""Giving the frames of files that follow one another to one detector."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import av

from rope_stream.core.run_log import RunLog
from rope_stream.events.detection.camera import Period
from rope_stream.events.detection.detector import EXAMINED_S, Detector
from rope_stream.events.detection.samples import INTERVAL_S, Sample, count_cells
from rope_stream.events.detection.sightings import Moment, Sighting
from rope_stream.image.picture import Area, Picture
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.geometry import Geometry, Size
from rope_stream.media.frames.planes import as_picture
from rope_stream.media.read.reader import open_clip
from rope_stream.settings.groups import ReadOptions


class FileScan(NamedTuple):
    """What was seen in one file, in its own times."""

    sightings: list[Sighting]
    """Their boxes are in pixels of the picture as it is shown."""
    goes_on: bool
    """Whether the last of them goes on in the next file."""
    camera_moves: list[Period]


def open_to_scan(name: str, reading: ReadOptions, run_log: RunLog | None = None) -> Clip:
    """On one thread unless more are asked for. Parts share the cores for less CPU time."""
    plain = reading._replace(crop=None, frames=None, threads=reading.threads or 1)
    return open_clip(name, plain, run_log, every_s=INTERVAL_S)


@dataclass
class _File:
    geometry: Geometry
    area: Area
    shift_s: float
    """What turns its own times into the detector's."""
    first_s: float
    last_s: float
    """These two are the detector's."""
    sizes: list[tuple[float, Size | None]] = field(default_factory=list)
    """From each of its own times on, the shown size if that is not as at first."""


def _find_shown_size(clip: Clip, time_s: float) -> Size | None:
    if not (size := clip.find_recorded_size(time_s)):
        return None
    top, bottom, left, right = clip.tags.crop
    size = size[0] - left - right, size[1] - top - bottom
    return Geometry(size, clip.pixel_aspect, clip.display_matrix).size


class Scanner:
    """Another thread may call `list_scans` at any time."""

    def __init__(self, region: str | None, sensitivity: float) -> None:
        self._region, self._converter = region, Converter(for_display=True)
        self._files: list[_File] = []
        self._shape = (1, 1)
        self._detector = Detector(sensitivity)
        self._detector.first_s = math.inf

    def read(self, clip: Clip, own_s: float = 0.0) -> Iterator[float]:
        """Yields the time of each frame that it is about to take, of a clip from `open_to_scan`.

        What comes before `own_s` only shows the scene. Visits that end there are not listed.
        """
        file, detector = self._begin(clip), self._detector
        detector.first_s = min(detector.first_s, file.shift_s + own_s)
        for frame in clip.frames():
            yield (time_s := clip.time_of(frame))
            if len(file.sizes) < len(clip.changes):
                file.sizes.append((time_s, _find_shown_size(clip, time_s)))
            file.last_s = file.shift_s + time_s
            detector.add(self._take_sample(frame, file))

    def finish(self, *, is_end: bool) -> None:
        self._detector.finish(is_end=is_end)

    def list_scans(self) -> list[FileScan]:
        """So far, for each file that was read."""
        files, detector = self._files.copy(), self._detector
        scans, firsts_s = [FileScan([], False, []) for _ in files], [f.first_s for f in files]

        def split(start_s: float, end_s: float) -> Iterator[tuple[int, float, float]]:
            first, last = (max(bisect.bisect(firsts_s, s) - 1, 0) for s in (start_s, end_s))
            for number, file in enumerate(files[first : last + 1], first):
                yield number, max(start_s, file.first_s), min(end_s, file.last_s)

        for sighting in detector.sightings.copy():
            if sighting.end_s < detector.first_s:
                continue
            for number, start_s, end_s in split(sighting.start_s, sighting.end_s):
                file = files[number]
                # Whoever stands still throughout a file is where they were seen best.
                standing = sighting.best._replace(score=-1, time_s=start_s)
                moments = [own for own in sighting.moments if own.file == number] or [standing]
                moments = [self._to_shown(moment, file) for moment in moments]
                scans[number].sightings.append(
                    Sighting(start_s - file.shift_s, end_s - file.shift_s, moments)
                )
                scans[number] = scans[number]._replace(goes_on=end_s < sighting.end_s)
        for span in detector.camera.spans.copy():
            for number, start_s, end_s in split(*span):
                shift_s = files[number].shift_s
                scans[number].camera_moves.append((start_s - shift_s, end_s - shift_s))
        return scans

    def _begin(self, clip: Clip) -> _File:
        geometry, first_s, shift_s = Geometry.of(clip), clip.time_of(clip.first), 0.0
        area = geometry.find_area(self._region, clip.name)
        if self._files:
            # In whole intervals, so that the same frames are examined wherever the reading began.
            step_s = max(1 / float(clip.mean_rate or clip.rate), INTERVAL_S)
            intervals = (self._files[-1].last_s + step_s - first_s) / EXAMINED_S
            shift_s = EXAMINED_S * math.ceil(intervals - 0.01)
        self._files.append(
            file := _File(geometry, area, shift_s, shift_s + first_s, shift_s + first_s)
        )
        return file

    def _take_sample(self, frame: av.VideoFrame, file: _File) -> Sample:
        if frame.format.is_rgb:
            frame = self._converter.convert(frame, Layout.of(frame).in_format("yuv444p16le"))
        picture, (top, bottom, left, right) = as_picture(frame), file.area
        luma = Picture((picture.luma[top:bottom, left:right],), picture.encoding)
        if len(self._files) == 1:  # A later file may be turned or cropped in another way.
            self._shape = count_cells(bottom - top, right - left)
        return Sample(luma, file.last_s, self._shape, len(self._files) - 1)

    def _to_shown(self, moment: Moment, file: _File) -> Moment:
        (top, bottom, left, right), time_s = file.area, moment.time_s - file.shift_s
        rows = (top + (bottom - top) * edge // self._shape[0] for edge in moment.box[:2])
        columns = (left + (right - left) * edge // self._shape[1] for edge in moment.box[2:])
        box = file.geometry.find_box(Area(*rows, *columns))
        sizes = [size for since_s, size in file.sizes if since_s <= time_s + 1e-6]
        if sizes and sizes[-1]:  # A part that begins there has this size.
            box = box.rescale(file.geometry.size, sizes[-1])
        area = Area(box.y, box.y + box.height, box.x, box.x + box.width)
        return Moment(moment.score, time_s, area)
