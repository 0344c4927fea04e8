"""The times of a file's frames and key frames, and whether the file can be sought in by them."""

import bisect
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np
from av.container import InputContainer

from rope_stream.media.common.clip import Clip
from rope_stream.media.common.opening import find_video, open_container
from rope_stream.media.common.packets import read_packets
from rope_stream.media.read.decoding import SOUND_AHEAD_S
from rope_stream.media.read.packet_index import NO_STAMP, index_packets
from rope_stream.media.read.timeline import JUMP_S, MAX_BROADCAST_GAP_S

MAX_REORDERING = 32
FORMATS_WITHOUT_PTS = ("avi", "asf")
"""These store only the order of decoding, so the times of reordered frames are guesses."""


class NotSeekableError(Exception):
    """Its message is the reason."""


@dataclass(frozen=True)
class FrameIndex:
    """Timestamps are in the video track's time base, in rising order."""

    name: str
    track: int | None
    time_base: Fraction
    stamps: Sequence[int]
    key_stamps: Sequence[int]

    def find_seek_points(self, wanted: Sequence[int]) -> list[int | None]:
        """Where to seek in order to decode each frame. None is the start. Each is tried out."""
        with open_container(self.name) as container:
            return [self._find_seek_point(container, stamp) for stamp in wanted]

    def _find_seek_point(self, container: InputContainer, stamp: int) -> int | None:
        margin = -(-SOUND_AHEAD_S // self.time_base)
        # One key frame further back, in case the nearest is not self-contained.
        number = bisect.bisect_right(self.key_stamps, stamp - margin) - 2
        # MPEG streams are sought by the time of decoding, which is a little earlier.
        if number < 1 or (point := (key := self.key_stamps[number]) - margin) <= self.key_stamps[0]:
            return None
        video = find_video(container, self.name, self.track)
        try:
            container.seek(point, stream=video)
            packets = read_packets(container, video)
            found = (p.pts for p in packets if p.is_keyframe and p.pts is not None)
            if next((pts for pts in found if pts >= key), None) == key:
                return point
        except av.FFmpegError:
            pass
        raise NotSeekableError("seeking in it does not find the frame that is asked for")


def index_frames(clip: Clip) -> FrameIndex:
    """Reads the whole file, and decodes nothing."""
    if not clip.video or clip.first_stamp is None:
        raise NotSeekableError("its frames have no times")
    if clip.format_name in FORMATS_WITHOUT_PTS and clip.video.codec_context.has_b_frames:
        raise NotSeekableError("its container does not store the times of reordered frames")
    track = clip.video.index
    packets = index_packets(clip.name, track)[track]
    if (packets.pts == NO_STAMP).any():
        raise NotSeekableError("some of its frames have no time")
    steps_s = np.diff(packets.dts[packets.dts != NO_STAMP]) * float(packets.time_base)
    if ((steps_s < -float(JUMP_S)) | (steps_s > MAX_BROADCAST_GAP_S)).any():
        raise NotSeekableError("its clock jumps")
    if packets.is_damaged:
        raise NotSeekableError("it is damaged")
    stamps = packets.pts[~packets.is_discarded]
    ordered = np.sort(stamps)
    # Reordering moves a frame only a few places. More than that is a clock that was set back.
    moves = np.abs(np.argsort(stamps) - np.arange(len(stamps)))
    if not np.diff(ordered).all() or (moves > MAX_REORDERING).any():
        raise NotSeekableError("its frames' times repeat or run backwards")
    keys = sorted(packets.pts[packets.is_key_frame & ~packets.is_discarded].tolist())
    return FrameIndex(clip.name, track, packets.time_base, array("q", ordered.tobytes()), keys)
