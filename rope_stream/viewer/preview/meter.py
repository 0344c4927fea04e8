"""What one viewer is getting: frames a second, delay, and frames missed."""

import time
from collections import deque

WINDOW_S = 2.0


class Meter:
    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()
        self._last_number: int | None = None
        self.dropped = 0
        """Frames that the source sent and this viewer never showed."""

    def count(self, number: int, arrived: float, *, is_paused: bool) -> None:
        """Call once the source's frame of this number is on the screen."""
        if is_paused:  # Frames that pass during a pause are not missed.
            self._recent.clear()
            self._last_number = None
            return
        now = time.monotonic()
        if self._last_number is not None:
            self.dropped += max(number - self._last_number - 1, 0)
        self._last_number = number
        self._recent.append((now, now - arrived))
        while now - self._recent[0][0] > WINDOW_S:
            self._recent.popleft()

    @property
    def fps(self) -> float:
        if len(self._recent) < 2 or time.monotonic() - self._recent[-1][0] > WINDOW_S:
            return 0.0
        return (len(self._recent) - 1) / max(self._recent[-1][0] - self._recent[0][0], 1e-3)

    @property
    def latency_ms(self) -> float:
        """The median time from a frame's arrival to its display."""
        delays = sorted(delay for _, delay in self._recent)
        return 1000 * delays[len(delays) // 2] if delays else 0.0
