"""Several files read as one clip. Its times go on from the first file's, with any gaps closed."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, format_time, list_places
from rope_stream.media.card.sound import SoundFormat, SoundJoiner
from rope_stream.media.common.clip import Clip, Item, PictureTags
from rope_stream.media.common.opening import find_video, open_container
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout
from rope_stream.media.read.cutting import round_start
from rope_stream.media.read.packet_index import NO_STAMP, index_packets
from rope_stream.media.read.reader import open_clip
from rope_stream.media.write.tracks import is_empty, list_sounds
from rope_stream.settings.groups import ReadOptions

TIME_BASE = Fraction(1, 90_000)
SAME_TIME_S = 0.0015
USUAL_OVERHANG_S = 0.25
"""A camera's sound may go on this long after its picture. It is cut with no notice."""
OTHER_TRACKS = (
    "Only the picture and the main sound are joined. Other tracks, subtitles and chapters are left "
    "out. Enhance the clips one by one to keep them."
)

Reshape = Callable[[av.VideoFrame], av.VideoFrame]


class Piece(NamedTuple):
    """One of the files. Times are in seconds."""

    name: str
    shift_s: float
    """What turns the file's own times into the joined ones."""
    start_s: float
    end_s: float
    """These two are joined times."""
    frames: int
    video_bytes: int
    sound: SoundFormat | None

    def find_part(self, options: ReadOptions) -> ReadOptions | None:
        """The options with which this file gives its share of a part. None if it has no share."""
        end_s = options.start + (options.duration or math.inf)
        last_s = self.end_s - (self.end_s - self.start_s) / self.frames
        is_held = self.end_s - options.start > 0.5
        if end_s <= self.start_s + SAME_TIME_S or not (
            options.start <= last_s + SAME_TIME_S or is_held
        ):
            return None
        start_s = round_start(options.start - self.shift_s) if options.start > self.start_s else 0
        duration = round(end_s - self.shift_s - start_s, 6) if end_s < self.end_s else None
        return options.part(start_s, duration)


def _measure(name: str, reading: ReadOptions, start_s: float | None) -> Piece:
    """From its packets, since a header's length includes the sound, and is rounded or wrong."""
    with open_container(name) as container:
        track = find_video(container, name, reading.track).index
        sounds = [s.codec_context for s in container.streams.audio if s.codec_context]
        formats = [SoundFormat(s.sample_rate, s.channels) for s in sounds if s.sample_rate]
    index = index_packets(name)[track]
    shown = ~index.is_discarded
    packets = index._replace(
        pts=index.pts[shown], dts=index.dts[shown], sizes=index.sizes[shown]
    ).in_time_order()
    first_s, length_s, frames = 0.0, packets.measure_length_s(), len(packets.times)
    if length_s and (index.pts != NO_STAMP).all():
        first_s = float(packets.times[0])
    else:  # Only decoding times its frames.
        with open_clip(name, reading.part(0)) as clip:
            spans = [(clip.time_of(f), f.duration * float(clip.time_base)) for f in clip.frames()]
        first_s, length_s, frames = spans[0][0], sum(spans[-1]) - spans[0][0], len(spans)
    start_s = first_s if start_s is None else start_s
    size, sound = int(packets.sizes.sum()), max(formats, default=None)
    return Piece(name, start_s - first_s, start_s, start_s + length_s, frames, size, sound)


def lay_end_to_end(names: Iterable[str], reading: ReadOptions) -> tuple[Piece, ...]:
    pieces: list[Piece] = []
    for name in names:
        pieces.append(_measure(name, reading, pieces[-1].end_s if pieces else None))
    return tuple(pieces)


class Alike:
    """Gives each file's frames the first one's format, and refuses a file that cannot have it."""

    def __init__(self) -> None:
        self._first: tuple[str, Layout, object] | None = None

    def __call__(self, clip: Clip) -> Reshape:
        own, converter = Layout.of(clip.first), Converter()
        look = clip.display_matrix, clip.pixel_aspect, own.transfer
        name, layout, first_look = self._first = self._first or (clip.name, own, look)
        if look != first_look:
            raise InputError(
                f"{clip.name} differs from {name} in its rotation, its pixels' shape or HDR, so "
                "they cannot be joined. Enhance them one by one."
            )
        return lambda frame: converter.convert(frame, layout)


class _Reading:
    def __init__(
        self,
        parts: list[tuple[Piece, ReadOptions]],
        open_part: Callable[[str, ReadOptions, RunLog], Clip],
        prepare: Callable[[Clip], Reshape],
        run_log: RunLog,
    ) -> None:
        self._parts, self._open, self._prepare, self._run_log = parts, open_part, prepare, run_log
        formats = [piece.sound for piece, _ in parts if piece.sound]
        best = formats and SoundFormat(*map(max, zip(*formats, strict=True)))
        self.sound = SoundJoiner(best, run_log) if best else None
        self.first: Clip | None = None
        self.origin_s = self._end_s = 0.0
        self._last_pts = -1

    def items(self) -> Generator[Item, None, None]:
        for piece, options in self._parts:
            with self._open(piece.name, options, own_log := RunLog()) as clip:
                if not self.first:
                    self.first, self.origin_s = clip, piece.shift_s + clip.time_of(clip.first)
                yield from self._read(piece, clip)
            self._pass_on(piece, own_log)
        if self.sound:
            yield Item(None, list(self.sound.fill_to(self._end_s)))

    def _read(self, piece: Piece, clip: Clip) -> Generator[Item, None, None]:
        reshape, sound = self._prepare(clip), self.sound
        shift_s = piece.shift_s + float(clip.origin_s - clip.zero_s) - self.origin_s
        end_s = piece.end_s - self.origin_s
        main = [s.index for s in list_sounds(clip)[:1] if s.codec_context and not is_empty(s)]
        if len(clip.other_tracks) > len(main) or clip.chapters:
            self._run_log.notice(OTHER_TRACKS)
        for item in clip.items:
            frame, packets = item.frame, []
            if sound:
                own = (packet for packet in item.packets if packet.stream_index in main)
                packets = [made for packet in own for made in sound.add(packet, shift_s, end_s)]
                if not main:
                    packets += sound.fill_to(self._end_s)
            if frame:
                time_s = shift_s + float((frame.pts or 0) * clip.time_base)
                length_s = float(frame.duration * clip.time_base)
                frame, self._end_s = reshape(frame), time_s + length_s
                self._last_pts = max(round(time_s / TIME_BASE), self._last_pts + 1)
                frame.pts, frame.duration = self._last_pts, max(round(length_s / TIME_BASE), 1)
                frame.time_base = TIME_BASE
            yield item._replace(frame=frame, packets=packets)
        if sound and main and sound.overhang_s > USUAL_OVERHANG_S:
            self._run_log.notice(
                f"{Path(piece.name).name} has {sound.overhang_s:.1f} s of sound after its last "
                "frame, which joining may cut. Enhance that clip alone to keep it."
            )

    def _pass_on(self, piece: Piece, own_log: RunLog) -> None:
        for notice in own_log.notices:
            self._run_log.notice(notice)
        if not own_log.damage:
            return
        self._run_log.notice(f"{Path(piece.name).name} is {list_places(own_log.damage)}.")
        cut_s = own_log.cut_short_at
        for start_s, end_s in own_log.damaged_spans + ([] if cut_s is None else [[cut_s, cut_s]]):
            self._run_log.damage_at(piece.shift_s + start_s, piece.shift_s + end_s)


def _take_frames(items: Iterable[Item], count: int | None) -> Generator[Item, None, None]:
    taken = 0
    for item in items:
        yield item
        if item.frame and (taken := taken + 1) == count:
            return


def open_joined(
    pieces: Sequence[Piece],
    options: ReadOptions,
    run_log: RunLog,
    prepare: Callable[[Clip], Reshape] | None = None,
    *,
    cuts_held_frames: bool = True,
) -> Clip:
    """`prepare` gets each file's clip, and must give all their frames one size and format."""

    def open_part(name: str, part: ReadOptions, own_log: RunLog) -> Clip:
        return open_clip(name, part, own_log, cuts_held_frames=cuts_held_frames)

    if not (parts := [(piece, part) for piece in pieces if (part := piece.find_part(options))]):
        raise InputError(
            f"The clips end at {format_time(pieces[-1].end_s)}, and have no frame in the part from "
            f"{format_time(options.start)}. Use an earlier --start or a longer --duration."
        )
    reading = _Reading(parts, open_part, prepare or Alike(), run_log)
    with ExitStack() as on_failure:
        if reading.sound:
            on_failure.enter_context(reading.sound.container)
        items = _take_frames(on_failure.enter_context(closing(reading.items())), options.frames)
        opening = [next(items)]
        while not (first := opening[-1].frame):
            opening.append(next(items))
        assert reading.first
        frames, length_s = (
            sum(piece.frames for piece in pieces),
            pieces[-1].end_s - pieces[0].start_s,
        )
        wanted_s = min(pieces[-1].end_s - reading.origin_s, options.duration or math.inf)
        return replace(
            reading.first,
            first=first,
            items=itertools.chain(opening, items),
            time_base=TIME_BASE,
            expected_frames=min(
                max(round(frames * wanted_s / length_s), 1), options.frames or frames
            ),
            tags=PictureTags(),
            may_copy_tags=False,
            zero_s=Fraction(0),
            origin_s=Fraction(reading.origin_s),
            mean_rate=Fraction(frames / length_s).limit_denominator(1001),
            bitrate=round(8 * sum(piece.video_bytes for piece in pieces) / length_s),
            whole_frames=frames,
            changes=[],
            video=None,
            other_tracks=(reading.sound.track,) if reading.sound else (),
            covers={},
            chapters=(),
            is_joined=True,
            options=options,
            close=on_failure.pop_all().close,
        )
