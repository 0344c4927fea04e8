"""Cutting one connection's enhanced frames into segments, with nothing lost between them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction

from rope_stream.core.errors import OutputError
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip, Item, Packet
from rope_stream.media.read.reconnection import format_utc
from rope_stream.media.read.timeline import shift_packet
from rope_stream.media.write.containers import CONTAINERS
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.live.runner import Add
from rope_stream.recorder.rotation import Rotator
from rope_stream.recorder.segments import SUFFIX, Place, SegmentFile
from rope_stream.settings.groups import WriteOptions

LATE_SOUND_S = 1
"""A segment stays open this long after its last frame, for sound that lags behind."""
EARLIEST_SOUND_S = 20
"""Matroska cannot place a packet much further before the start of its file."""


class Segment:
    def __init__(
        self,
        clip: Clip,
        start_s: Fraction,
        started_utc: float,
        place: Place,
        wanted: WriteOptions,
        run_log: RunLog,
    ) -> None:
        """`start_s` is on the clip's clock."""
        self.start_s = start_s
        self.file = SegmentFile(place, datetime.fromtimestamp(started_utc, UTC))
        start_frame = clip.start_frame + round(start_s * clip.rate)
        described = replace(
            clip, metadata=clip.metadata | self.file.tags, chapters=(), start_frame=start_frame
        )
        self._writer = Writer(
            described, self.file, wanted, run_log, CONTAINERS[SUFFIX], is_live=True
        )
        self._header_bytes = self.file.tell()

    @property
    def frames(self) -> int:
        return self._writer.frames

    def add(self, item: Item) -> None:
        for packet in item.packets:
            shift_packet(packet, -self.start_s)
        if frame := item.frame:
            frame.pts = (frame.pts or 0) - round(self.start_s / (frame.time_base or 1))
        self._writer.add(item)
        if self.file.tell() > self._header_bytes:
            self.file.commit()

    def finish(self) -> None:
        try:
            self._writer.finish()
        finally:
            if self.frames:
                self.file.commit()
            self.file.finish()


class Recording:
    """Writes one camera's segments."""

    def __init__(
        self,
        place: Place,
        segment_s: float,
        wanted: WriteOptions,
        run_log: RunLog,
        on_segment: Callable[[Clip, Segment], None],
    ) -> None:
        self._place, self._wanted, self._run_log = place, wanted, run_log
        self._segments = Rotator[Segment](
            Fraction(segment_s),
            lambda segment: on_segment(self._clip, segment),
            self._note_failure,
            self._note_recovery,
        )
        self._early: list[Packet] = []
        self._started_utc = time.time()

    @property
    def is_failing(self) -> bool:
        return self._segments.failed_at is not None

    @contextmanager
    def receiving(self, clip: Clip) -> Iterator[Add]:
        """As a sink."""
        self._clip: Clip = clip
        try:
            yield self._add
        finally:
            self._segments.finish()

    def _add(self, arrival: Arrival) -> None:
        (frame, packets, annotated, _), segments = arrival.item, self._segments
        if frame:
            shown_s = (frame.pts or 0) * (frame.time_base or Fraction(1))
            if segments.current and shown_s > segments.current.start_s + LATE_SOUND_S:
                segments.finish_previous()
            if segments.is_due(shown_s):
                segments.begin(self._open_segment(shown_s, arrival.time), shown_s)
        if not (current := segments.current):
            # A file's sound may begin before its picture. A camera's recording begins with one.
            if not self._clip.is_live:
                self._early += packets
            return
        packets, self._early = self._early + packets, []
        current.add(Item(frame, [p for p in packets if self._belongs(p, current)], annotated))
        segments.check()

    def _belongs(self, packet: Packet, current: Segment) -> bool:
        """Whether a packet is for the current segment. An older one goes to the previous one."""
        early_s = 0 if packet.pts is None else current.start_s - packet.pts * packet.time_base
        if early_s > 0 and self._segments.previous:
            self._segments.previous.add(Item(None, [packet]))
            return False
        if early_s > 0 and self._clip.is_live and not current.frames:
            return False
        if early_s > EARLIEST_SOUND_S:
            self._run_log.notice(f"Sound over {EARLIEST_SOUND_S} s out of step is dropped.")
        return bool(early_s <= EARLIEST_SOUND_S)

    def _open_segment(self, start_s: Fraction, arrived: float) -> Segment:
        utc = self._started_utc + float(start_s)
        if self._clip.is_live:
            utc = time.time() - (time.monotonic() - arrived)
        return Segment(self._clip, start_s, utc, self._place, self._wanted, self._run_log)

    def _note_failure(self, error: OutputError) -> None:
        if not self._clip.is_live:
            raise error
        self._run_log.tell(f"{error} Recording goes on once it can.")

    def _note_recovery(self, gap_s: float) -> None:
        self._run_log.tell(
            f"Recording again, after a gap of {gap_s:.1f} s from {format_utc(gap_s)}."
        )
