"""The one schedule for all that changes slowly: noise, the camera's motion, colour and bars."""

SETTLING_FRAMES = 8
"""Each of a shot's first frames is read."""
INTERVALS = (7, 11, 13, 19)
"""Frames between later readings. A prime meets every kind of a codec's frames."""
INTERVAL_S = 0.42
"""The interval nearest to this is taken."""


class Schedule:
    """Says which of a shot's frames are read. It counts those that are no repeats."""

    def __init__(self) -> None:
        self.frames = 0
        """So far, with the frame at hand."""
        self.is_repeat = self.is_due = False
        """Whether the frame at hand repeats the last, and whether it is read."""
        self.stands_for = 0
        """The frames between the last two readings."""
        self._read_at, self._next = 0, 1

    @property
    def frames_to_go(self) -> int:
        """To the next reading."""
        return self._next - self.frames

    @property
    def is_next(self) -> bool:
        """Whether the next frame is read. A GPU then sends what that needs in good time."""
        return self.frames_to_go == 1

    def advance(self, elapsed_s: float, *, is_repeat: bool = False) -> None:
        self.is_repeat, self.is_due = is_repeat, self.is_next and not is_repeat
        if not is_repeat:
            self.frames += 1
        if not self.is_due:
            return
        self.stands_for, self._read_at = self.frames - self._read_at, self.frames
        if self.frames < SETTLING_FRAMES:
            self._next += 1
        else:
            self._next += min(INTERVALS, key=lambda frames: abs(frames * elapsed_s - INTERVAL_S))
