"""The videos of a night, in order of time, and which of them follow one another."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from rope_stream.media.card.cameras import CameraName, name_camera
from rope_stream.media.card.dates import TimeSource, find_date
from rope_stream.media.common.paths import in_number_order
from rope_stream.media.read.packet_index import index_packets
from rope_stream.media.read.probe import probe

MAX_GAP_S = 30.0
"""A camera that records on motion rests for up to about this long between two clips of a visit."""
TIME_ERROR_S = 2.0
"""Names give whole seconds, and a card keeps only every second one."""
MAX_LENGTH_S = 1e8
"""A header that claims more cannot be true."""


@dataclass(frozen=True)
class Video:
    name: str
    length_s: float
    rate: float
    """These two are hints, or 0."""
    began: datetime
    time_source: TimeSource
    camera: CameraName
    size: tuple[int, int]
    track: int
    other_cameras: tuple[int, ...]
    """The video tracks besides the main one."""
    has_times: bool = True
    """Without them, it can be read only from its start."""

    @property
    def is_guessed(self) -> bool:
        return self.time_source == TimeSource.GUESS

    @property
    def ended(self) -> datetime:
        return self.time_at(self.length_s)

    def time_at(self, time_s: float) -> datetime:
        """The time of day, in this computer's zone."""
        return (self.began + timedelta(seconds=min(time_s, MAX_LENGTH_S))).astimezone()

    def measure_gap_s(self, later: "Video") -> float:
        """It is negative if they overlap."""
        return (later.began - self.ended).total_seconds()

    def clashes_with(self, later: "Video") -> bool:
        """Whether they overlap by more than the few seconds that a camera repeats."""
        return -self.measure_gap_s(later) > min(self.length_s, later.length_s) / 2 + _slack_s(
            self, later
        )


def _slack_s(*videos: Video) -> float:
    """Clips that are shorter than the error of their times may seem to begin together."""
    return 0 if all(video.is_guessed for video in videos) else TIME_ERROR_S / 2


Stretch = list[Video]
"""One camera's videos that follow one another."""


def describe_video(name: str, fps: float | None) -> Video:
    """`fps` is its rate, should it have no frame times."""
    header = probe(name)
    frames, length_s = header.length
    has_times = True
    if not length_s:  # It is a raw stream, or its recorder was killed before it wrote the length.
        packets = index_packets(name)[header.track].in_time_order()
        frames, length_s = len(packets.times), packets.measure_length_s()
        if header.is_raw or not length_s:
            has_times = False
            length_s = frames / float(fps or header.assumed_rate)
    return Video(
        name,
        length_s,
        frames / length_s if length_s else 0,
        *find_date(name, header.metadata, length_s),
        name_camera(name),
        header.size,
        header.track,
        header.other_cameras,
        has_times,
    )


def _is_next_in_number(video: Video, later: Video) -> bool:
    """Whether their names differ in one number alone, and by one."""
    old, new = (re.split(r"(\d+)", Path(own.name).stem) for own in (video, later))
    changes = [(a, b) for a, b in itertools.zip_longest(old, new, fillvalue="") if a != b]
    if len(changes) != 1 or not all(map(str.isdecimal, changes[0])):
        return False
    # An action camera counts the parts of one take in the first two of six digits.
    return int(changes[0][1]) - int(changes[0][0]) in (1, 10_000)


def put_in_order(videos: Iterable[Video]) -> list[Video]:
    """Of one camera. Times that clash are those of a copying, and then the names decide."""
    by_name = sorted(videos, key=lambda video: in_number_order(video.name))
    by_time = sorted(by_name, key=lambda video: video.began)
    named = TimeSource.NAME, TimeSource.RECORDER
    pairs = itertools.pairwise(video for video in by_time if video.time_source not in named)
    if not any(video.clashes_with(later) for video, later in pairs):
        return by_time
    ordered = by_name[:1]
    for before, video in itertools.pairwise(by_name):
        is_doubtful = video.is_guessed or before.clashes_with(video)
        if is_doubtful and video.time_source not in named and _is_next_in_number(before, video):
            video = replace(video, began=ordered[-1].ended, time_source=TimeSource.GUESS)
        ordered.append(video)
    return ordered


def _follows(video: Video, later: Video) -> bool:
    if (video.size, video.track, video.other_cameras) != (
        later.size,
        later.track,
        later.other_cameras,
    ):
        return False
    if (video.is_guessed or later.is_guessed) and not _is_next_in_number(video, later):
        return False
    return video.measure_gap_s(later) <= MAX_GAP_S and not video.clashes_with(later)


def find_stretches(videos: Iterable[Video]) -> list[Stretch]:
    """In the order in which they begin."""
    cameras: dict[CameraName, list[Video]] = defaultdict(list)
    for video in videos:
        cameras[video.camera].append(video)
    stretches: list[Stretch] = []
    for own in cameras.values():
        for number, video in enumerate(put_in_order(own)):
            if number and _follows(stretches[-1][-1], video):
                stretches[-1].append(video)
            else:
                stretches.append([video])
    return sorted(stretches, key=lambda stretch: stretch[0].began)
