"""Measuring what changes slowly on some frames only."""

SETTLING_FRAMES = 8
INTERVAL = 3


class Cadence:
    """Every frame is due while a shot's estimates settle, and after that one in `interval`."""

    def __init__(self, phase: int = 0, interval: int = INTERVAL) -> None:
        """Different phases spread the work of several users evenly over the frames."""
        self._frames, self._phase, self._interval = 0, phase, interval

    def advance(self) -> int:
        """0 if this frame is not due. Otherwise, how many frames its reading stands for."""
        self._frames += 1
        if self._frames <= SETTLING_FRAMES:
            return 1
        return self._interval if self._frames % self._interval == self._phase else 0
