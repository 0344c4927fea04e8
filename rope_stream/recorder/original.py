"""The camera's own packets, in files beside the enhanced ones. Enhancing never holds them up."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction

import av
from av.container import InputContainer
from av.stream import Stream

from rope_stream.core.errors import OutputError, describe_failure, first_line
from rope_stream.core.queues import WritingThread
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.opening import find_origin
from rope_stream.media.common.packets import is_self_contained
from rope_stream.media.common.pyav import allow_unused_options
from rope_stream.media.read.timeline import MAX_LIVE_GAP_S, DiscontinuityCorrector, copy_packet
from rope_stream.media.write.capabilities import accepts, add_any_copy, can_copy
from rope_stream.media.write.containers import CONTAINERS
from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.recorder.rotation import Rotator
from rope_stream.recorder.segments import ORIGINAL_SUFFIX, SUFFIX, Place, SegmentFile

MATROSKA = CONTAINERS[SUFFIX]
MAX_WAITING_PACKETS = 4000
"""A disk that stalls for longer holds up the reading, which over TCP still loses nothing."""
REORDER_S = 2
"""A frame may be shown this long before one that was sent earlier."""
MILLISECOND = Fraction(1, 1000)

When = Callable[[], float] | None


def _complete_description(video: av.VideoCodecContext, key_frame: Packet) -> None:
    """A camera is probed only briefly, so its size and headers may first come with a key frame."""
    if video.name in ("h264", "hevc") and not video.extradata:
        video.extradata = bytes(key_frame)  # The muxer picks the headers out of it.
    if not video.width:
        decoder = av.CodecContext.create(video.name, "r")
        decoder.extradata = video.extradata
        [frame, *_] = decoder.decode(key_frame) + decoder.decode(None)  # type: ignore[attr-defined]
        video.width, video.height = frame.width, frame.height


class _OriginalSegment:
    def __init__(
        self, file: SegmentFile, tracks: list[Stream], key_frame: Packet, start_s: Fraction
    ) -> None:
        self.file, self.start_s, self.packets = file, start_s, 0
        allow_unused_options()
        self._output = av.open(file, "w", MATROSKA.format, container_options=MATROSKA.live_options)
        self._output.metadata.update(file.tags)
        self._streams = {track.index: add_any_copy(self._output, track) for track in tracks}
        video = self._streams[key_frame.stream.index].codec_context
        if isinstance(video, av.VideoCodecContext):
            _complete_description(video, key_frame)
        self._output.start_encoding()
        self._header_bytes = file.tell()
        self._last_dts: dict[int, int] = {}

    def add(self, packet: Packet, shown_s: Fraction) -> None:
        """Matroska stores only when a packet is shown. Its dts merely has to rise."""
        index, pts = packet.stream.index, round((shown_s - self.start_s) / MILLISECOND)
        dts = pts - round(REORDER_S / MILLISECOND)
        self._last_dts[index] = dts = max(dts, self._last_dts.get(index, dts))
        if packet.stream.type == "video":
            self.packets += 1
        packet.duration = round((packet.duration or 0) * packet.time_base / MILLISECOND)
        packet.stream, packet.time_base = self._streams[index], MILLISECOND
        packet.pts, packet.dts = max(pts, dts), dts
        self._output.mux_one(packet)
        if self.file.tell() > self._header_bytes:
            self.file.commit()

    def finish(self) -> None:
        try:
            with suppress(av.FFmpegError):  # The file itself knows of any failure to write.
                self._output.close()
        finally:
            self.file.commit()
            self.file.finish()


class Original:
    """A Tap that lives across connections. Files begin at key frames, so that each plays alone."""

    def __init__(
        self,
        place: Place,
        segment_s: float,
        monitor: Monitor,
        run_log: RunLog,
        on_file: Callable[[str, int], None],
    ) -> None:
        self._place, self._monitor, self._run_log = place, monitor, run_log
        self._segments = Rotator[_OriginalSegment](
            Fraction(segment_s),
            lambda segment: on_file(segment.file.name, segment.packets),
            lambda error: run_log.tell(f"{error} The original goes on once it can."),
            lambda gap_s: run_log.tell("The original is recorded again."),
        )
        self._thread: WritingThread[tuple[Packet, When]] | None = None
        self._started_utc = time.time()

    @property
    def is_failing(self) -> bool:
        return self._segments.failed_at is not None

    def begin(self, container: InputContainer) -> None:
        self._container = container
        self._thread = WritingThread(self._write, MAX_WAITING_PACKETS)

    def add(self, packet: Packet, when: When) -> None:
        if (thread := self._thread) and packet.stream.container is self._container:
            if packet.stream.type == "video":
                self._monitor.original_packets += 1
            thread.can_take(None)
            thread.put((copy_packet(packet), when))

    def end(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            with suppress(Exception):  # It has been told already, and shows as a failing disk.
                thread.close()

    def _write(self, packets: Iterator[tuple[Packet, When]]) -> None:
        try:
            self._write_files(packets)
        except Exception as error:
            self._segments.failed_at = time.monotonic()
            self._run_log.tell(
                f"The original has stopped until the next connection. {describe_failure(error)}"
            )
            raise

    def _write_files(self, packets: Iterator[tuple[Packet, When]]) -> None:
        self._held: list[tuple[Packet, Fraction]] = []
        self._next_s: dict[int, Fraction] = {}
        origin = find_origin(self._container)
        corrector = DiscontinuityCorrector(origin, self._run_log, MAX_LIVE_GAP_S)
        tracks = [track for track in self._container.streams if self._is_storable(track)]
        for packet, when in packets:
            if packet.stream in tracks:
                try:
                    corrector.correct(packet)
                    self._store(packet, self._time(packet, origin), when, tracks)
                except Exception as error:  # Whatever it is, the next key frame gets a new file.
                    cause = f"The original cannot be written ({first_line(error)})."
                    self._segments.fail(OutputError(cause))
                    self._segments.finish()
                    self._held.clear()
        self._segments.finish()

    def _is_storable(self, track: Stream) -> bool:
        # Matroska refuses a picture of unknown size, which the first key frame will put right.
        if track.type == "video" or (
            track.type == "audio" and accepts(MATROSKA.format, lambda c: add_any_copy(c, track))
        ):
            return True
        if track.type == "subtitle" and can_copy(track, MATROSKA.format):
            return True
        self._run_log.notice(
            f"The original lacks the {track.type} track {track.index}, which Matroska cannot hold."
        )
        return False

    def _time(self, packet: Packet, origin: Fraction) -> Fraction:
        """In seconds from the start. A packet with no time follows the one before it."""
        index, stamp = packet.stream.index, packet.dts if packet.pts is None else packet.pts
        shown_s = (
            self._next_s.get(index, Fraction(0))
            if stamp is None
            else stamp * packet.time_base - origin
        )
        self._next_s[index] = shown_s + (packet.duration or 0) * packet.time_base
        return shown_s

    def _store(self, packet: Packet, shown_s: Fraction, when: When, tracks: list[Stream]) -> None:
        is_key_frame = packet.is_keyframe and packet.stream is self._container.streams.video[0]
        segments = self._segments
        self._held.append((packet, shown_s))
        if is_key_frame:
            segments.finish_previous()
        if is_key_frame and segments.is_due(shown_s):
            segments.begin(self._open_segment(packet, shown_s, when, tracks), shown_s)
            if is_self_contained(packet):
                segments.finish_previous()
        if segments.previous:  # Until the new file can decode a whole picture.
            segments.previous.add(copy_packet(packet), shown_s)
        if segment := segments.current:
            held, self._held = self._held, []
            for waiting, waiting_s in held:
                segment.add(waiting, max(waiting_s, segment.start_s - REORDER_S))
            segments.check()
        elif self.is_failing or len(self._held) > MAX_WAITING_PACKETS:
            self._held.clear()

    def _open_segment(
        self, key_frame: Packet, shown_s: Fraction, when: When, tracks: list[Stream]
    ) -> _OriginalSegment:
        """It begins with the packets that were held for want of a key frame."""
        start_s = min(held_s for _, held_s in self._held if abs(held_s - shown_s) < MAX_LIVE_GAP_S)
        utc = time.time() - (time.monotonic() - when()) if when else self._started_utc + shown_s
        began = datetime.fromtimestamp(utc - float(shown_s - start_s), UTC)
        file = SegmentFile(self._place, began, ORIGINAL_SUFFIX)
        return _OriginalSegment(file, tracks, key_frame, start_s)
