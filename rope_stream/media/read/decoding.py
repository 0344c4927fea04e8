"""From a container to timed frames and the packets of its other tracks, past any damage."""

import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer

from rope_stream.core.quota import count_cores
from rope_stream.core.run_log import SAME_DAMAGE_S, RunLog
from rope_stream.media.capture.receiver import ARRIVAL_BASE, Receiver, Tap
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.opening import (
    DECODER_LIMIT,
    StandardInput,
    find_origin,
    open_container,
)
from rope_stream.media.common.packets import is_pictureless, is_self_contained, read_packets
from rope_stream.media.common.pyav import as_fraction
from rope_stream.media.common.truncation import is_closing_index, is_cut_short
from rope_stream.media.frames.formats import COLOUR_TAGS
from rope_stream.media.frames.sidedata import has_dolby_vision_nal
from rope_stream.media.read.fast_decoding import (
    CODECS,
    FastDecoder,
    PlainFrames,
    add_frame_threads,
    open_nvdec,
)
from rope_stream.media.read.packet_gaps import PacketGapDetector
from rope_stream.media.read.timeline import (
    ByteClock,
    FrameClock,
    make_corrector,
    shorten_long_frames,
)
from rope_stream.media.read.untimed import (
    DEFAULT_RATE,
    assume_rate,
    exact_rate,
    have_one_timestamp,
    is_untimed,
)

SOUND_AHEAD_S = 1
"""Seconds before --start at which reading begins, for sound stored ahead of its picture."""
SEEKABLE_FORMATS = ("mov,", "matroska")
PAUSE_FRAMES = 2.5
MAX_FAILED_READS = 100
PEEKED_PACKETS = 64


def make_decoder(stream: av.VideoStream) -> av.VideoCodecContext:
    decoder = stream.codec_context
    has_alpha = {key.lower(): value for key, value in stream.metadata.items()}.get("alpha_mode")
    if has_alpha == "1" and decoder.name in ("vp8", "vp9"):
        # Only libvpx reads the side channel that holds the transparency.
        name = "libvpx-vp9" if decoder.name == "vp9" else "libvpx"
        native, decoder = decoder, cast(av.VideoCodecContext, av.CodecContext.create(name, "r"))
        for tag in COLOUR_TAGS:
            setattr(decoder, tag, getattr(native, tag))
    if decoder.is_open:  # An earlier clip of this connection has drained it.
        decoder.flush_buffers()
    decoder.options = decoder.options | DECODER_LIMIT
    return decoder


class Decoding:
    def __init__(
        self,
        source: Path | StandardInput | Receiver,
        container: InputContainer,
        video: av.VideoStream,
        run_log: RunLog,
        fps: float | None,
        tap: Tap | None = None,
    ) -> None:
        """`fps` is the rate to use if the video turns out to have no frame times."""
        self._source, self._container, self._video = source, container, video
        self._run_log, self._fps, self._tap = run_log, fps, tap
        self._is_live = isinstance(source, Receiver) and source.is_live
        self._bytes_used = 0
        self._source_base = as_fraction(video.time_base) or 1 / DEFAULT_RATE
        self._is_timed_by_arrival = isinstance(source, Receiver) and source.is_untimed
        if self._is_timed_by_arrival:
            self._source_base = ARRIVAL_BASE
        self.rate = as_fraction(video.guessed_rate or video.average_rate) or DEFAULT_RATE
        self.origin = find_origin(container)
        """The timestamp at which a player's clock shows zero."""
        self.has_dolby_vision = self.is_untimed = False
        self._decoder = make_decoder(video)
        self.to_frames: Callable[[Packet | None], list[av.VideoFrame]] = self._decoder.decode
        first_s = self.origin if self._is_live else Fraction(0)
        self._clock = FrameClock(self._source_base, self.rate, run_log, first_s)
        self._start = self._now = self.origin
        self._has_picture = self._is_damaged = False
        self._pause: tuple[Fraction, Fraction] | None = None
        """The last two frames that lay far apart."""
        self._damaged_at: deque[Fraction] = deque(maxlen=PEEKED_PACKETS)
        self._threads, self._wants_nvdec = 1, False
        self._fast: FastDecoder | None = None
        self._shown: Counter[int | None] = Counter()
        """The timestamps of frames that were handed out before a decoder started over."""

    def speed_up(self, threads: int | None, *, on_gpu: bool = False) -> None:
        """Call it before `events`. It applies only to a file, since that can be opened again."""
        self._threads, self._wants_nvdec = threads or count_cores(), on_gpu

    @property
    def _can_start_over(self) -> bool:
        is_file = isinstance(self._source, Path) and self._source.is_file()
        return is_file and self._decoder.name in CODECS and not self.is_untimed

    def _choose_fast_decoder(self) -> FastDecoder | None:
        if self._wants_nvdec:
            if self._can_start_over and (nvdec := open_nvdec(self._decoder)):
                return FastDecoder(nvdec, PlainFrames())
            self._run_log.notice("NVDEC cannot take this video, so the CPU decodes it.")
            self._wants_nvdec = False
        if self._threads > 1 and self._can_start_over:
            return FastDecoder(add_frame_threads(self._decoder, self._threads))
        return None

    @property
    def time_base(self) -> Fraction:
        """The time base of the frames. It is final once the first frame has been yielded."""
        return self._clock.time_base

    def events(
        self, start_s: Fraction, seek_to: int | None = None
    ) -> Iterator[av.VideoFrame | Packet]:
        """Everything in file order, from some way before `start_s`.

        `seek_to` is a timestamp that is known to be safe to seek to.
        """
        events, video = self._read_events(start_s, seek_to), self._video
        if not self._container.format.name.startswith("mov,"):
            return events
        end_s = ((video.start_time or 0) + (video.duration or 0)) * self._source_base
        return shorten_long_frames(events, PAUSE_FRAMES / float(self.rate), end_s)

    def _read_events(
        self, start_s: Fraction, seek_to: int | None
    ) -> Iterator[av.VideoFrame | Packet]:
        self._start = self.origin + start_s
        packets = self._inspect_opening(self._demux(is_at_start=True))
        if self.is_untimed and self._decoder.codec.intra_only:
            packets = self._number_packets(packets)
        if seek_to is not None:
            self._container.seek(seek_to, stream=self._video)
            packets = self._skip_ahead(self._demux())
        elif start_s and not self._counts_frames:
            packets = self._skip_ahead(self._demux() if self._seek() else packets)
        self._fast = self._choose_fast_decoder()
        with ExitStack() as reopened:
            for packet in packets:
                if packet.stream is self._video:
                    yield from self._decode(packet, reopened)
                else:
                    yield packet
            yield from self._decode(None, reopened)
        if self._is_cut_short():
            self._run_log.cut_short_at = float(self._now - self.origin)

    @property
    def _counts_frames(self) -> bool:
        """Whether times come from counting decoded frames, as packets need not match them."""
        return self.is_untimed and not self._decoder.codec.intra_only

    def _is_cut_short(self) -> bool:
        source = self._source
        if isinstance(source, Receiver):
            return bool(source.ending) and not source.is_live
        if self._container.format.name == "yuv4mpegpipe":
            size = self._container.size if isinstance(source, Path) else source.size
            return (size or 0) > self._bytes_used
        return isinstance(source, Path) and is_cut_short(source)

    def _inspect_opening(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        seen, video = [], []
        for packet in itertools.islice(packets, PEEKED_PACKETS):
            seen.append(packet)
            if packet.stream is self._video:
                video.append(packet)
            if len(video) > 1 and (self._is_live or not have_one_timestamp(video)):
                break
        self.has_dolby_vision = any(map(has_dolby_vision_nal, video[:2]))
        if video and not video[0].is_keyframe and self._start == self.origin and not self._is_live:
            self._run_log.notice("The file begins between key frames; the picture starts later.")
        # A camera is not judged by its opening: reading enough packets would add delay.
        opening = [] if self._is_live else video
        if not self._is_timed_by_arrival and is_untimed(self._container, opening, self._fps):
            self._use_even_times()
        elif len(video) > 1 and video[0].pts == video[1].pts is not None:
            self._clock.use_microseconds()
        return itertools.chain(seen, packets)

    def _use_even_times(self) -> None:
        if self._fps:
            self.rate = exact_rate(self._fps)
        else:
            self.rate, notice = assume_rate(self._video)
            self._run_log.notice(notice)
        self.is_untimed, self._source_base = True, 1 / self.rate
        self._clock = FrameClock(self._source_base, self.rate, self._run_log)
        self._numbers = itertools.count(round(self.origin * self.rate))

    def _number_packets(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        """Where each packet is one frame, so that those before a cut need no decoding."""
        for packet in packets:
            if packet.stream is self._video:
                packet.pts = packet.dts = next(self._numbers)
                packet.time_base, packet.duration = self._source_base, 1
            yield packet

    def _demux(self, *, is_at_start: bool = False) -> Iterator[Packet]:
        format = self._container.format.name
        corrector = make_corrector(
            format, self.origin, self._run_log, is_live=self._is_live, is_at_start=is_at_start
        )
        byte_clock, gaps = ByteClock(), PacketGapDetector(format, self.rate)
        failures = 0
        while failures < MAX_FAILED_READS:
            try:
                for packet in self._read():
                    if self._tap:
                        self._tap.add(packet, None)
                    failures = 0
                    self._bytes_used = max(self._bytes_used, (packet.pos or 0) + packet.size)
                    if format == "avi":
                        byte_clock.stamp(packet)
                    corrector.correct(packet)
                    if (since := gaps.find_gap(packet)) is not None:
                        self._report_span(since, packet.pts * packet.time_base)
                    elif packet.is_corrupt:
                        self._report_damage(packet)
                    yield packet
            except av.FFmpegError:
                if isinstance(self._source, Path) and is_closing_index(
                    self._source, self._bytes_used
                ):
                    return
                failures += 1
                self._report_damage(None)
            else:
                return
        self._run_log.cut_short_at = float(self._now - self.origin)

    def _read(self) -> Iterator[Packet]:
        if isinstance(self._source, Receiver):
            return self._source.packets(self._video)
        return read_packets(self._container)

    def _seek(self) -> bool:
        """Move to the key frame before the reading, if that is safe. Returns whether it moved."""
        begin_s = self._start - SOUND_AHEAD_S
        seekable = self._container.format.name.startswith(SEEKABLE_FORMATS) and not self.is_untimed
        # Seeking would pass over a subtitle that came up earlier and is still showing.
        has_subtitles = self._container.streams.subtitles
        if begin_s <= 0 or not seekable or has_subtitles or not isinstance(self._source, Path):
            return False
        try:
            if (stamp := self._find_seek_point(int(begin_s / self._source_base))) is not None:
                self._container.seek(stamp, stream=self._video)
            else:  # The file begins between key frames, and the failed seek has moved it.
                self._container.seek(
                    self._video.start_time or 0, backward=False, stream=self._video
                )
        except av.FFmpegError:
            self._run_log.notice("The file cannot be sought in, so it is read from its start.")
            return False
        return True

    def _find_seek_point(self, wanted: int) -> int | None:
        """Two key frames before `wanted`, in case the nearest is not self-contained.

        MP4 is sought by the time of decoding, so in a pause a seek finds the key frame after it.
        """
        found, stamp, passed = None, wanted, 0
        with suppress(av.FFmpegError):  # There is no earlier one.
            while passed < 2 and (found is None or stamp < found):
                self._container.seek(stamp, stream=self._video)
                found, key_frame = stamp, next(self._container.demux(self._video))
                shown = key_frame.pts or 0
                passed += 1 if shown <= wanted else 0
                decoded = shown if key_frame.dts is None else min(key_frame.dts, shown)
                stamp = max(decoded - 1, self._video.start_time or 0)
        return found

    def _skip_ahead(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        """Leave out, undecoded, the video before the last key frame that precedes the reading."""
        begin_s = self._start - SOUND_AHEAD_S
        held: deque[Packet] = deque()
        group = 0  # The packets in `held` from its last key frame on.
        for packet in packets:
            if packet.stream is not self._video:
                yield packet
                continue
            arrived = packet.pts is None or packet.pts * self._source_base > begin_s
            if packet.is_keyframe and not arrived:
                for _ in range(len(held) - (0 if is_self_contained(packet) else group)):
                    held.popleft()
                group = 0
            held.append(packet)
            group += 1
            if arrived:
                break
        while held:
            yield held.popleft()
        yield from packets

    def _decode(self, packet: Packet | None, reopened: ExitStack) -> Iterator[av.VideoFrame]:
        if not (fast := self._fast):
            yield from self._decode_plainly(packet)
        elif (frames := fast.decode(packet, is_damaged=self._is_damaged)) is not None:
            yield from self._stamp(frames)
        else:
            container = reopened.enter_context(open_container(str(self._source)))
            self.to_frames = make_decoder(
                cast(av.VideoStream, container.streams[self._video.index])
            ).decode
            if self._wants_nvdec:
                self._run_log.notice("NVDEC cannot take all of this video, so the CPU takes over.")
            self._fast, self._shown = None, fast.shown
            for again in fast.backlog:
                yield from self._decode_plainly(again)
            if packet is None:
                yield from self._decode_plainly(None)

    def _decode_plainly(self, packet: Packet | None) -> Iterator[av.VideoFrame]:
        try:
            frames = self.to_frames(packet)
        except av.FFmpegError:
            if packet is not None and (self._shown[packet.pts] > 0 or is_pictureless(packet)):
                return
            if self._has_picture or packet is None or packet.is_keyframe:
                self._report_damage(packet)
            return
        for frame in frames:
            if self._shown[frame.pts] > 0:
                self._shown[frame.pts] -= 1
            else:
                yield from self._stamp([frame])

    def _stamp(self, frames: list[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        for frame in frames:
            if self._counts_frames:
                frame.pts, frame.dts, frame.duration = next(self._numbers), None, 1
            self._clock.stamp(frame)
            last, self._now = self._now, (frame.pts or 0) * self.time_base
            gap_s = float(self._now) - float(last)
            if self._has_picture and gap_s * float(self.rate) > PAUSE_FRAMES:
                self._pause = last, self._now
                self._report_pause_if_damaged()
            self._has_picture = True
            if frame.is_corrupt:
                self._report_damage(None)
            yield frame

    def _report_damage(self, packet: Packet | None) -> None:
        time = self._now
        if packet is not None and packet.pts is not None and not self.is_untimed:
            time = packet.pts * packet.time_base
        self._damaged_at.append(time)
        self._report_span(time, time)
        self._report_pause_if_damaged()

    def _report_pause_if_damaged(self) -> None:
        """Frames may lie far apart in a sound file. Beside damage, those between are missing."""
        if pause := self._pause:
            start, end = pause[0] - SAME_DAMAGE_S, pause[1] + SAME_DAMAGE_S
            if any(start <= time <= end for time in self._damaged_at):
                self._pause = None
                self._report_span(*pause)

    def _report_span(self, start: Fraction, end: Fraction) -> None:
        self._is_damaged = True
        if self._start == self.origin or end >= self._start:
            start = start if self._start == self.origin else max(start, self._start)
            self._run_log.damage_at(float(start - self.origin), float(end - self.origin))
