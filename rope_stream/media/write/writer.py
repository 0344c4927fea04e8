"""Encoding a clip's frames and writing them beside its other tracks."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from types import SimpleNamespace
from typing import Any, Protocol, cast

import av
from av.codec.context import Flags
from av.stream import Stream

from rope_stream.core.errors import OutputError, raise_alone
from rope_stream.core.run_log import RunLog
from rope_stream.core.threads import start_threads_nicely
from rope_stream.media.common.clip import Clip, Item, Packet
from rope_stream.media.common.pyav import (
    KEEP_ODD_TAGS,
    allow_unused_options,
    as_fraction,
)
from rope_stream.media.frames.converter import Converter, as_played
from rope_stream.media.frames.formats import UNSPECIFIED, Layout
from rope_stream.media.frames.planes import pad_frame
from rope_stream.media.write.annotations import Annotator, can_copy_tags, explain_lost_tag
from rope_stream.media.write.aspect import set_stream_aspect
from rope_stream.media.write.capabilities import add_copy
from rope_stream.media.write.containers import Container, container_for
from rope_stream.media.write.destination import write_failure
from rope_stream.media.write.encoders import explain_refusal, plan_encoder
from rope_stream.media.write.network import send_failure
from rope_stream.media.write.reshaping import Rescaler, Sharer
from rope_stream.media.write.timing import FrameTimer, Slot
from rope_stream.media.write.tracks import TrackPlanner, copy_labels, find_timecode, tags_to_keep
from rope_stream.media.write.tuning import Budget
from rope_stream.settings.groups import WriteOptions

MP4_TAGS = {"title", "artist", "album_artist", "album", "composer", "date", "comment", "genre"}
MP4_TAGS |= {"copyright", "description", "synopsis", "creation_time", "location", "location-eng"}
MP4_TAGS |= {"timecode"}
"""Tags that MP4 has boxes for. Any other needs QuickTime's list of keys."""
STEREO_MODE = "stereo_mode"
"""The tag from which Matroska takes the 3D layout."""
MAX_SOUND_LAG_S = 10
"""MXF's muxer keeps frames in memory until their sound comes. After this long they get silence."""


class Writable(Protocol):
    @property
    def name(self) -> str:
        """Safe to show."""

    @property
    def url(self) -> Any:
        """An address for FFmpeg, or an open file."""


class Writer:
    """`encode` may run on one thread while `write` and `close` run on another."""

    def __init__(
        self,
        clip: Clip,
        target: Writable,
        wanted: WriteOptions,
        run_log: RunLog,
        kind: Container | None = None,
        *,
        is_live: bool = False,
        budget: Budget | None = None,
    ) -> None:
        allow_unused_options()
        self._name, self._run_log = target.name, run_log
        self._kind = kind = kind or container_for(target.name, clip, wanted)
        scale = budget.scale if budget else 1.0
        self._reshaper: Sharer | Rescaler | None = None
        if kind.is_shared or scale < 1:
            self._reshaper = (
                Sharer(clip, scale, run_log) if kind.is_shared else Rescaler(clip, scale)
            )
            clip = self._reshaper.clip
        self._plan = plan_encoder(clip, kind, wanted, run_log, budget, is_live=is_live)
        self.frames = self._frames_sent = 0
        self.size = self._plan.layout.width, self._plan.layout.height
        self.time_base = self._plan.time_base
        self._converter = Converter()
        self._durations: dict[int, int] = {}
        self._held: av.VideoFrame | None = None
        """The last frame, if the container only counts frames and may need it repeated."""
        self._last_dts: dict[int, int] = {}
        tags = tags_to_keep(clip.metadata, clip)
        self.codec = av.Codec(self._plan.name, "w").canonical_name
        self._copies_tags = clip.tags.is_immersive and can_copy_tags(clip, kind, self.codec)
        with self._explaining_failure(), ExitStack() as on_failure:
            self._output = av.open(
                target.url,
                "w",
                kind.format,
                container_options=self._muxer_options(clip, tags, is_live),
                **KEEP_ODD_TAGS,
            )
            on_failure.callback(self._abandon)
            self._output.metadata.update(tags)
            if kind.is_for_editing:
                self._output.metadata.update(find_timecode(clip))
            self._video, self._encoder = self._add_video(clip, wanted, is_live=is_live)
            self._label_video(clip)
            keeps_size = wanted.bitrate == "source"
            tracks = TrackPlanner(
                clip, self._output, kind, run_log, budget and budget.audio, keeps_size=keeps_size
            )
            self._mappings, self._sounds = tracks.mappings, tracks.converted_sounds
            self._add_chapters(clip)
            self._output.start_encoding()
            muxer_time_base = as_fraction(self._video.time_base) or Fraction(1)
            self._timer = FrameTimer(kind, self.time_base, muxer_time_base, run_log)
            for cover in tracks.cover_packets:
                self.write(cover)
            on_failure.pop_all()

    def describe_encoder(self) -> dict[str, Any]:
        plan = self._plan
        return {"name": plan.name, "pixel_format": plan.layout.format, "options": plan.options}

    def encode(self, items: Iterable[Item]) -> Iterator[tuple[Stream, Packet]]:
        for item in items:
            yield from self._encode_item(item)
        yield from self._encode_the_rest()

    @property
    def codec_header(self) -> bytes:
        return self._encoder.extradata or b""

    def merge(
        self, items: Iterable[Item], video: Iterator[Packet]
    ) -> Iterator[tuple[Stream, Packet]]:
        """In place of `encode`, for video that is encoded already."""
        waiting = next(video, None)
        for item in items:
            yield from self._encode_item(Item(None, item.packets))
            while item.frame and waiting and waiting.pts * waiting.time_base <= item.frame.time:
                yield self._video, waiting
                waiting = next(video, None)
        yield from (
            (self._video, packet) for packet in itertools.chain([waiting] if waiting else [], video)
        )
        yield from self._flush_tracks()

    def add(self, item: Item) -> None:
        """With `finish`, the way to encode and write on one thread."""
        for packet in self._encode_item(item):
            self.write(packet)

    def finish(self) -> None:
        with closing(self):
            for packet in self._encode_the_rest():
                self.write(packet)

    def write(self, addressed: tuple[Stream, Packet]) -> None:
        stream, packet = addressed
        packet.stream = stream
        self._keep_in_order(stream, packet)
        with self._explaining_failure():
            self._output.mux_one(packet)
        if stream is self._video:
            self.frames += 1

    def close(self) -> None:
        with self._explaining_failure():
            self._output.close()

    def _abandon(self) -> None:
        """Close after a failure, ignoring errors that would hide the original cause."""
        with suppress(av.FFmpegError):
            self._output.close()

    def _encode_item(self, item: Item) -> Iterator[tuple[Stream, Packet]]:
        with self._explaining_failure():
            for packet in item.packets:
                if mapping := self._mappings.get(packet.stream_index):
                    yield from ((mapping.stream, done) for done in mapping.convert(packet))
            if item.frame:
                frame = self._reshaper.convert(item.frame) if self._reshaper else item.frame
                yield from self._encode_in_time(frame, item.annotated)

    def _encode_in_time(
        self, frame: av.VideoFrame, annotated: av.VideoFrame | None
    ) -> Iterator[tuple[Stream, Packet]]:
        if not (slots := self._timer.place(frame)):
            return
        frame = self._convert(frame)
        for slot in slots[:-1]:
            yield from self._encode_frame(self._stamp(self._held or frame, slot))
        self._stamp(frame, slots[-1])
        if annotated and not self._kind.is_shared:
            frame = self._annotator.annotate(frame, annotated)
        if self._kind.only_counts:
            self._held = frame
            yield from self._fill_sounds_to(self._timer.end_s - MAX_SOUND_LAG_S)
        yield from self._encode_frame(frame)

    def _fill_sounds_to(self, time_s: float) -> Iterator[tuple[Stream, Packet]]:
        for stream, sound in self._sounds:
            yield from ((stream, packet) for packet in sound.fill_to(time_s))

    def _end_together(self, last: av.VideoFrame) -> Iterator[tuple[Stream, Packet]]:
        """MXF's muxer cuts every track to the length of the shortest."""
        for slot in self._timer.hold_to(max((own.end_s for _, own in self._sounds), default=0)):
            yield from self._encode_frame(self._stamp(last, slot))
        yield from self._fill_sounds_to(self._timer.end_s + float(self.time_base))

    def _flush_tracks(self) -> Iterator[tuple[Stream, Packet]]:
        with self._explaining_failure():
            for mapping in self._mappings.values():
                yield from ((mapping.stream, done) for done in mapping.convert(None))

    def _encode_the_rest(self) -> Iterator[tuple[Stream, Packet]]:
        if self._held:
            with self._explaining_failure():
                yield from self._end_together(self._held)
        yield from self._flush_tracks()
        with self._explaining_failure():
            yield from self._encode_frame(None)

    def _muxer_options(self, clip: Clip, tags: dict[str, str], is_live: bool) -> dict[str, str]:
        kind = self._kind
        options = kind.live_options if is_live else kind.options
        if self._copies_tags:
            options = options | {"strict": "unofficial"}
        unusual = [key for key in tags if key.lower() not in MP4_TAGS]
        if not (kind.is_mp4 and unusual):
            return options
        if clip.covers:  # The list of keys has no place for a cover.
            self._run_log.notice(
                f"{kind.format} has no place for these tags: {', '.join(unusual)}."
            )
            return options
        return options | {"movflags": options.get("movflags", "") + "+use_metadata_tags"}

    def _add_video(
        self, clip: Clip, wanted: WriteOptions, *, is_live: bool
    ) -> tuple[av.VideoStream, av.VideoCodecContext]:
        plan = self._plan
        if self._copies_tags and clip.video:
            stream = cast(av.VideoStream, add_copy(self._output, clip.video))
            encoder = cast(av.VideoCodecContext, av.CodecContext.create(plan.name, "w"))
            encoder.flags |= Flags.global_header
        else:
            stream = cast(av.VideoStream, self._output.add_stream(plan.name, plan.rate))
            encoder = stream.codec_context
        plan.configure(encoder)
        try:
            if is_live:
                encoder.open()
            else:  # Its many threads would hold up the one that feeds it, and then run dry.
                start_threads_nicely(encoder.open)
        except av.FFmpegError as error:
            raise OutputError(explain_refusal(plan, wanted, error)) from None
        if encoder is not stream.codec_context:
            plan.describe(stream.codec_context)
            stream.codec_context.extradata = encoder.extradata
        stream.time_base = plan.time_base
        return stream, encoder

    def _label_video(self, clip: Clip) -> None:
        plan, kind, stream = self._plan, self._kind, self._video
        if kind.is_mp4 and self.codec == "hevc":
            stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse the other tag.
        if clip.video:
            copy_labels(clip.video, stream, clip)
        if clip.is_comparison:
            stream.metadata.pop(STEREO_MODE, None)
        has_stereo_tag = (self._copies_tags and clip.tags.is_stereo) or (
            STEREO_MODE in stream.metadata and kind.format in ("matroska", "webm")
        )
        self._annotator = Annotator(clip, plan, self._run_log, has_stereo_tag=has_stereo_tag)
        if clip.tags.is_spherical and not self._copies_tags:
            self._run_log.notice(explain_lost_tag("360-degree tag", clip))
        if plan.pixel_aspect != 1 and kind.format == "mxf":
            self._run_log.notice(
                "mxf cannot record the pixel aspect, so the picture will look squeezed. "
                "--codec dnxhr and a .mov keep it."
            )
        elif plan.pixel_aspect != 1 and not set_stream_aspect(stream, plan.pixel_aspect):
            self._run_log.notice(
                "The pixel aspect is set in the video alone, not in its container."
            )
        if clip.display_matrix and kind.has_tags:
            stream.set_display_matrix(clip.display_matrix)
        elif clip.display_matrix:
            self._run_log.notice(f"{kind.format} cannot record the rotation, so it is dropped.")
        if not kind.has_tags and plan.name in (kind.video, "ffv1") and plan.layout.has_colour_tags:
            loss = "colour tags, so they are dropped."
            if plan.layout.transfer != "sdr":
                loss = "HDR tags, so the picture will look flat. Matroska and MPEG-TS keep them."
            self._run_log.notice(f"{kind.format} cannot record the {loss}")

    def _add_chapters(self, clip: Clip) -> None:
        if self._kind.has_tags or self._kind.format == "nut":
            self._output.set_chapters(list(clip.chapters))
        elif clip.chapters:
            self._run_log.notice(f"{self._kind.format} has no chapters, so they are dropped.")

    def _convert(self, frame: av.VideoFrame) -> av.VideoFrame:
        layout = self._plan.layout
        if frame.colorspace == UNSPECIFIED and layout.colorspace != UNSPECIFIED:
            frame.colorspace = as_played(Layout.of(frame)).colorspace
        return self._converter.convert(pad_frame(frame, layout.width, layout.height), layout)

    def _stamp(self, frame: av.VideoFrame, slot: Slot) -> av.VideoFrame:
        frame.pts, frame.duration, frame.time_base = slot.pts, slot.duration, self.time_base
        self._durations[slot.pts] = slot.duration
        self._frames_sent += 1
        return frame

    def _encode_frame(self, frame: av.VideoFrame | None) -> Iterator[tuple[Stream, Packet]]:
        for packet in self._encoder.encode_lazy(frame):
            packet.duration = self._durations.pop(packet.pts or 0, packet.duration)
            if frame is None and self._frames_sent <= 2:
                packet.dts = packet.pts  # x265 leaves it unset when it has had so few frames.
            yield self._video, packet

    def _keep_in_order(self, stream: Stream, packet: Packet) -> None:
        """Muxers refuse a packet that is not later than the last, by even one tick."""
        old, new = packet.time_base or 1, stream.time_base or 1
        # In integers: Fractions took a quarter of the time of joining chunks.
        factor, divisor = old.numerator * new.denominator, old.denominator * new.numerator
        last = self._last_dts.get(stream.index)

        def rescaled(stamp: int | None) -> int | None:
            return None if stamp is None else (2 * stamp * factor + divisor) // (2 * divisor)

        pts, dts = rescaled(packet.pts), rescaled(packet.dts)
        if dts is None and stream.type != "video":
            dts = pts
        if dts is None and pts is None:
            dts = 0 if last is None else last + (rescaled(packet.duration) or 1)
        if dts is not None:
            # Matroska lets subtitles begin together.
            step = 0 if stream.type == "subtitle" and not self._kind.is_mp4 else 1
            dts = dts if last is None else max(dts, last + step)
            self._last_dts[stream.index] = dts
            pts = dts if pts is None else max(pts, dts)
        packet.pts, packet.dts, packet.duration = pts, dts, rescaled(packet.duration) or 0
        packet.time_base = stream.time_base

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            if self._kind.is_stream:
                raise_alone(send_failure(self._name, error))
            if isinstance(error, OSError):
                raise write_failure(self._name, error) from None
            raise OutputError(
                f"Cannot write {self._name} as {self._plan.name} in {self._kind.format}: "
                f"{error.strerror}. Try an .mkv file or another --codec."
            ) from None


def open_dry_writer(
    clip: Clip, name: str, wanted: WriteOptions, run_log: RunLog, budget: Budget | None = None
) -> Writer:
    """One that is set up as for the file of that name, and makes no file."""
    kind = container_for(name, clip, wanted)
    # Moving an MP4's index to the front would open the file a second time.
    options = {key: value for key, value in kind.options.items() if key != "movflags"}
    nowhere = SimpleNamespace(name=name, url=BytesIO())
    return Writer(clip, nowhere, wanted, run_log, replace(kind, options=options), budget=budget)
