"""What a video's header says, for those who need no frame of it."""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from rope_stream.media.common.opening import find_video, list_video_tracks, open_container
from rope_stream.media.read.packet_index import index_packets
from rope_stream.media.read.untimed import assume_rate, is_untimed

MIN_FRAME_BYTES = 4
"""No container stores a frame in fewer."""


class Length(NamedTuple):
    """Both are estimates, or 0."""

    frames: int
    seconds: float


def estimate_length(name: str, container: InputContainer, video: av.VideoStream) -> Length:
    """The header's, unless the file is too small to hold that much."""
    seconds = max(container.duration or 0, 0) / av.time_base
    implied = round(seconds * float(video.average_rate or video.guessed_rate or 0))
    path = Path(name)
    if path.is_file() and max(video.frames, implied) * MIN_FRAME_BYTES > path.stat().st_size:
        packets = index_packets(name)[video.index].in_time_order()
        return Length(len(packets.times), packets.measure_length_s())
    return Length(video.frames or implied, seconds)


class Header(NamedTuple):
    length: Length
    track: int
    """The number of the video track."""
    size: tuple[int, int]
    """The width and the height, as they are stored."""
    other_cameras: tuple[int, ...]
    """The video tracks besides the main one."""
    metadata: dict[str, str]
    is_raw: bool
    """Whether its format has no place for times."""
    assumed_rate: Fraction
    """Frames a second, should they have no times."""


def probe(name: str, track: int | None = None) -> Header:
    with open_container(name) as container:
        video = find_video(container, name, track)
        others = tuple(other.index for other in list_video_tracks(container)[1:])
        length = estimate_length(name, container, video)
        size = video.codec_context.width, video.codec_context.height
        is_raw, (rate, _) = is_untimed(container, [], None), assume_rate(video)
        return Header(length, video.index, size, others, dict(container.metadata), is_raw, rate)
