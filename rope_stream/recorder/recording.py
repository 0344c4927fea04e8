"""Cutting one connection's enhanced frames into segments, with nothing lost between them."""

import time
from collections.abc import Callable
from fractions import Fraction

from rope_stream.core.memory import release_memory
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip, Item, Packet
from rope_stream.media.read.cutting import TIME_TOLERANCE_S
from rope_stream.media.read.reconnection import format_utc
from rope_stream.media.write.destination import write_failure
from rope_stream.recorder.segments import Place, Segment
from rope_stream.settings.schema import Settings

LATE_SOUND_S = 1
"""A segment stays open this long after its last frame, for sound that lags behind."""
EARLIEST_SOUND_S = 20
"""Matroska cannot place a packet much further before the start of its file."""
RETRY_S = 2.0


class Recording:
    """Writes one camera's segments. It lives across connections, so a full disk is logged once."""

    def __init__(
        self,
        place: Place,
        settings: Settings,
        run_log: RunLog,
        log: Callable[[str], None],
        on_segment: Callable[[Clip, Segment], None],
    ) -> None:
        self._place, self._settings, self._run_log = place, settings, run_log
        self._log, self._on_segment = log, on_segment
        self._current: Segment | None = None
        self._previous: Segment | None = None
        self._early: list[Packet] = []
        self._due_s = Fraction(0)
        self._started_utc = time.time()
        self._failed_at: float | None = None
        self._retry_at = 0.0

    @property
    def is_failing(self) -> bool:
        return self._failed_at is not None

    def add(self, clip: Clip, arrival: Arrival) -> None:
        frame, packets, annotated, _ = arrival.item
        if frame:
            shown_s = (frame.pts or 0) * (frame.time_base or Fraction(1))
            if self._previous and self._current and shown_s > self._current.start_s + LATE_SOUND_S:
                self._finish_previous(clip)
            is_due = not self._current or shown_s >= self._due_s - TIME_TOLERANCE_S
            if is_due and time.monotonic() >= self._retry_at:
                self._begin(clip, shown_s, arrival.time)
        if not (current := self._current):
            # A file's sound may begin before its picture. A camera's recording begins with one.
            self._early += packets * (not clip.is_live)
            return
        packets, self._early = self._early + packets, []
        current.add(Item(frame, [p for p in packets if self._belongs(p, current, clip)], annotated))
        if current.file.failure:
            self.finish(clip)
        elif current.file.is_on_disk and self._failed_at:
            gap_s, self._failed_at = time.monotonic() - self._failed_at, None
            self._log(f"Recording again, after a gap of {gap_s:.1f} s from {format_utc(gap_s)}.")

    def finish(self, clip: Clip) -> None:
        try:
            self._finish_previous(clip)
        finally:
            self._previous, self._current = self._current, None
            self._finish_previous(clip)

    def _belongs(self, packet: Packet, current: Segment, clip: Clip) -> bool:
        """Whether a packet is for the current segment.

        An older one goes to the previous segment.
        """
        early_s = 0 if packet.pts is None else current.start_s - packet.pts * packet.time_base
        if early_s > 0 and self._previous:
            self._previous.add(Item(None, [packet]))
            return False
        if early_s > 0 and clip.is_live and not current.frames:
            return False
        if early_s > EARLIEST_SOUND_S:
            self._run_log.notice(f"Sound over {EARLIEST_SOUND_S} s out of step is dropped.")
        return bool(early_s <= EARLIEST_SOUND_S)

    def _begin(self, clip: Clip, start_s: Fraction, arrived: float) -> None:
        self._finish_previous(clip)
        length_s = Fraction(self._settings.segment)
        # Counted from when the last was due, so that rounding to frames does not add up.
        is_on_time = self._current and start_s < self._due_s + length_s
        self._due_s = (self._due_s if is_on_time else start_s) + length_s
        utc = self._started_utc + float(start_s)
        if clip.is_live:
            utc = time.time() - (time.monotonic() - arrived)
        segment = Segment(clip, start_s, utc, self._place, self._settings, self._run_log)
        self._previous, self._current = self._current, segment

    def _finish_previous(self, clip: Clip) -> None:
        segment, self._previous = self._previous, None
        if not segment:
            return
        segment.finish()
        if segment.file.is_on_disk and not segment.file.failure:
            self._on_segment(clip, segment)
        if failure := segment.file.failure:
            error = write_failure(segment.file.name, failure)
            if not clip.is_live:
                raise error
            if not self._failed_at:
                self._failed_at = time.monotonic()
                self._log(f"{error} Recording goes on once it can.")
            self._retry_at = time.monotonic() + RETRY_S
        del segment
        release_memory()
