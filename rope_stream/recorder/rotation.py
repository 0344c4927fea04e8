"""Going from one file of a recording to the next, also after a failure of the disk."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, Protocol, TypeVar

from rope_stream.core.errors import OutputError
from rope_stream.core.memory import release_memory
from rope_stream.media.read.cutting import TIME_TOLERANCE_S
from rope_stream.media.write.destination import write_failure
from rope_stream.recorder.segments import SegmentFile

RETRY_S = 2.0


class HasFile(Protocol):
    file: SegmentFile

    def finish(self) -> None: ...


AnySegment = TypeVar("AnySegment", bound=HasFile)


@dataclass
class Rotator(Generic[AnySegment]):
    """It lives across connections, so that a full disk is reported once."""

    length_s: Fraction
    on_finished: Callable[[AnySegment], None]
    on_failure: Callable[[OutputError], None]
    """Called for the first failure since writing last worked."""
    on_recovery: Callable[[float], None]
    """Gets the seconds since then."""

    def __post_init__(self) -> None:
        self.current: AnySegment | None = None
        self.previous: AnySegment | None = None
        """It stays open until its owner calls `finish_previous`, for what is still to come."""
        self.failed_at: float | None = None
        self._due_s, self._retry_at = Fraction(0), 0.0

    def is_due(self, shown_s: Fraction) -> bool:
        """Whether a segment should begin at this time of the source's."""
        if self.current and shown_s < self._due_s - TIME_TOLERANCE_S:
            return False
        return time.monotonic() >= self._retry_at

    def begin(self, segment: AnySegment, shown_s: Fraction) -> None:
        self.finish_previous()
        # Counted from when the last was due, so that rounding to frames does not add up.
        is_on_time = self.current and shown_s < self._due_s + self.length_s
        self._due_s = (self._due_s if is_on_time else shown_s) + self.length_s
        self.previous, self.current = self.current, segment

    def check(self) -> None:
        """Call it after writing to the current segment."""
        if self.current and self.current.file.failure:
            self.finish()
        elif self.current and self.current.file.is_on_disk and self.failed_at:
            gap_s, self.failed_at = time.monotonic() - self.failed_at, None
            self.on_recovery(gap_s)

    def fail(self, error: OutputError) -> None:
        if not self.failed_at:
            self.on_failure(error)
            self.failed_at = time.monotonic()
        self._retry_at = time.monotonic() + RETRY_S

    def finish(self) -> None:
        try:
            self.finish_previous()
        finally:
            self.previous, self.current = self.current, None
            self.finish_previous()

    def finish_previous(self) -> None:
        segment, self.previous = self.previous, None
        if not segment:
            return
        segment.finish()
        if failure := segment.file.failure:
            self.fail(write_failure(segment.file.name, failure))
        elif segment.file.is_on_disk:
            self.on_finished(segment)
        del segment
        release_memory()
