"""Making every frame progressive, cropped, and of the first one's size and format."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import av
import av.filter

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Crop, FormatChange, Item
from rope_stream.media.frames.converter import Converter, keep_players_guess
from rope_stream.media.frames.device import download, is_on_device
from rope_stream.media.frames.formats import (
    Layout,
    subsampling_of,
    with_full_chroma,
    working_format,
)
from rope_stream.media.frames.planes import copy_properties, plane_arrays
from rope_stream.media.frames.sidedata import dropped_data, is_annotated


class Deinterlacer:
    """One frame out for each frame in, one frame late. Progressive frames pass untouched."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.shape = first.width, first.height, first.format.name
        self._graph = av.filter.Graph()
        source = self._graph.add_buffer(
            width=first.width, height=first.height, format=first.format, time_base=first.time_base
        )
        self._graph.link_nodes(
            source,
            self._graph.add("bwdif", "mode=send_frame:deint=interlaced"),
            self._graph.add("buffersink"),
        ).configure()
        self._inside: deque[av.VideoFrame] = deque()

    def push(self, frame: av.VideoFrame | None) -> Iterator[av.VideoFrame]:
        self._graph.vpush(frame)
        if frame is not None:
            self._inside.append(frame)
        while self._inside:
            try:
                result = self._graph.vpull()
            except (BlockingIOError, EOFError):
                return
            # The filter doubles its clock, to make room for a frame per field.
            source = self._inside.popleft()
            result.pts, result.duration = source.pts, source.duration
            result.time_base = source.time_base
            yield result


def deinterlace(items: Iterable[Item], run_log: RunLog) -> Iterator[Item]:
    active: Deinterlacer | None = None
    for frame, packets, *_ in items:
        if frame and active and active.shape != (frame.width, frame.height, frame.format.name):
            yield from (Item(done, []) for done in active.push(None))
            active = None
        if frame and not active and frame.interlaced_frame and min(frame.width, frame.height) >= 8:
            run_log.notice("The video is interlaced; it is deinterlaced at the same frame count.")
            active = Deinterlacer(frame)
        if not (frame and active):
            yield Item(frame, packets)
            continue
        yield Item(None, packets)
        yield from (Item(done, []) for done in active.push(frame))
    if active:
        yield from (Item(done, []) for done in active.push(None))


def crop_frame(frame: av.VideoFrame, crop: Crop) -> av.VideoFrame:
    height, width = frame.height - crop.top - crop.bottom, frame.width - crop.left - crop.right
    if min(height, width) < 1:
        return frame
    down, across = subsampling_of(frame.format)
    rest = Crop(top=crop.top % (1 << down), left=crop.left % (1 << across))
    if any(rest):  # The edge splits a chroma sample.
        near = crop_frame(frame, crop._replace(top=crop.top - rest.top, left=crop.left - rest.left))
        layout = Layout.of(near)
        whole = Converter().convert(near, layout.in_format(with_full_chroma(layout.format)))
        cropped = crop_frame(whole, rest)
        return Converter().convert(cropped, layout._replace(width=width, height=height))
    result = av.VideoFrame(width, height, frame.format.name)
    copy_properties(frame, result)
    for number, (new, old) in enumerate(zip(*map(plane_arrays, (result, frame)), strict=True)):
        top, left = (crop.top >> down, crop.left >> across) if number in (1, 2) else crop[::2]
        new[...] = old[top : top + new.shape[0], left : left + new.shape[1]]
    return result


def note_dropped_data(items: Iterable[Item], run_log: RunLog) -> Iterator[Item]:
    for item in items:
        for notice in dropped_data(item.frame) if item.frame else ():
            run_log.notice(notice)
        yield item


def conform(
    items: Iterable[Item],
    run_log: RunLog,
    format: str | None = None,
    crop: Crop | None = None,
    on_change: Callable[[FormatChange], None] = lambda change: None,
) -> Iterator[Item]:
    converter, first, last, layout = Converter(), None, None, None
    for frame, packets, *_ in deinterlace(items, run_log):
        if frame is None:
            yield Item(None, packets)
            continue
        if is_on_device(frame):
            if first and not (crop and any(crop)):
                yield Item(frame, packets)  # Its decoder has checked that it is like the first.
                continue
            frame = download(frame)
        if first is None or layout is None:
            first = last = Layout.of(frame)
            layout = first.in_format(format or working_format(first.format))
        if (own := Layout.of(frame)) != last:
            last = own
            on_change(
                FormatChange(frame.pts or 0, None if own == first else (own.width, own.height))
            )
        if (frame.width, frame.height) != (first.width, first.height):
            run_log.notice(
                f"The size changes part-way; all is scaled to {first.width}x{first.height}."
            )
        elif own != first:
            run_log.notice(
                f"The pixel format changes part-way; all is converted to {first.format}."
            )
        conformed = converter.convert(frame, layout)
        if crop and any(crop):
            conformed = crop_frame(conformed, crop)
            keep_players_guess(conformed, layout)
        yield Item(conformed, packets, frame if is_annotated(frame) else None)
