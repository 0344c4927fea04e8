"""Reading a clip's file again: only some of its frames, or all but its frames."""

import heapq
from collections.abc import Generator, Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, Item, Packet
from rope_stream.media.common.opening import find_video, open_container
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout
from rope_stream.media.read.conform import conform, note_dropped_data
from rope_stream.media.read.cutting import (
    Cutter,
    cut_held_frame,
    exact_seconds,
    find_ends,
    note_leaving,
)
from rope_stream.media.read.decoding import Decoding
from rope_stream.media.read.frame_index import MAX_REORDERING
from rope_stream.settings.groups import ReadOptions


def to_clip_time(clip: Clip, stamp: int) -> int:
    """From a pts in the input to the pts that the clip gives that frame."""
    pts = round(stamp - clip.origin_s / clip.time_base)
    # A first frame that is held came on screen before the part begins.
    return max(pts, 0) if clip.is_cut and stamp == clip.first_stamp else pts


def _decode_again(clip: Clip, container: InputContainer, run_log: RunLog) -> Decoding:
    video = find_video(container, clip.name, clip.video.index if clip.video else None)
    return Decoding(Path(clip.name), container, video, run_log, None)


def read_frames(
    clip: Clip, stamps: range, seek_to: int | None, run_log: RunLog, *, ends_clip: bool
) -> Generator[Item, None, None]:
    """The frames whose pts in the input lie in `stamps`, just as the clip would give them."""

    def select(events: Iterator[av.VideoFrame | Packet]) -> Iterator[Item]:
        ends = find_ends(clip.options, clip.zero_s)
        for frame, leaves in note_leaving(events):
            if not isinstance(frame, av.VideoFrame) or (frame.pts or 0) < stamps.start:
                continue
            if (frame.pts or 0) >= stamps.stop and ends_clip:
                return
            start, _ = cut_held_frame(frame, leaves, *ends)
            frame.pts = round((start - clip.origin_s) / clip.time_base)
            yield Item(frame, [])

    converter, layout, end = Converter(), Layout.of(clip.first), to_clip_time(clip, stamps.stop)
    with open_container(clip.name) as container:
        decoding = _decode_again(clip, container, run_log)
        events = decoding.events(
            max(stamps.start * clip.time_base - decoding.origin, Fraction(0)), seek_to
        )
        for item in conform(
            note_dropped_data(select(events), run_log), run_log, None, clip.tags.crop
        ):
            if item.frame:
                # Only now, since deinterlacing looks at the frame after.
                if (item.frame.pts or 0) >= end:
                    return
                if Layout.of(item.frame) != layout:
                    run_log.notice(
                        "The size or format changes part-way; all is converted to the first."
                    )
                yield item._replace(frame=converter.convert(item.frame, layout))


class _BlankDecoder:
    """Gives a tiny blank frame for each packet, in the order of showing."""

    def __init__(self, first_stamp: int) -> None:
        self._first_stamp = first_stamp
        self._waiting: list[tuple[int, int]] = []

    def decode(self, packet: Packet | None) -> list[av.VideoFrame]:
        if packet is not None and packet.pts >= self._first_stamp and not packet.is_discard:
            heapq.heappush(self._waiting, (packet.pts, packet.duration or 0))
        frames = []
        while len(self._waiting) > (0 if packet is None else MAX_REORDERING):
            frames.append(frame := av.VideoFrame(2, 2, "gray"))
            frame.pts, frame.duration = heapq.heappop(self._waiting)
        return frames


def read_other_tracks(
    clip: Clip, options: ReadOptions, run_log: RunLog
) -> Generator[Item, None, None]:
    """The clip's items with blank frames. The other tracks are cut as in a run in one piece."""
    with open_container(clip.name) as container:
        decoding = _decode_again(clip, container, run_log)
        decoding.to_frames = _BlankDecoder(clip.first_stamp or 0).decode
        yield from Cutter(options, decoding.origin).cut(
            decoding.events(exact_seconds(options.start))
        )
