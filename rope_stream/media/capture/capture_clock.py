"""When a packet was shot, for a source that delivers seconds of video at a time, as HLS does."""

import math
from dataclasses import dataclass

JUMP_S = 30.0
DRIFT = 0.001
"""The camera's clock may run slower than ours by this fraction."""


@dataclass
class _Offset:
    seconds: float = math.inf


@dataclass(frozen=True)
class CaptureTime:
    """It improves as later packets arrive."""

    stamp_s: float
    offset: _Offset

    @property
    def monotonic(self) -> float:
        return self.stamp_s + self.offset.seconds


class CaptureClock:
    """No packet arrives before it was shot, so the one with the least delay tells the most."""

    def __init__(self) -> None:
        self._offset, self._stamp_s, self._arrived = _Offset(), math.inf, 0.0

    def add(self, stamp_s: float, arrived: float) -> CaptureTime:
        if not -1 < stamp_s - self._stamp_s < JUMP_S:
            self._offset = _Offset()
        drifted = self._offset.seconds + DRIFT * (arrived - self._arrived)
        self._offset.seconds = min(drifted, arrived - stamp_s)
        self._stamp_s, self._arrived = stamp_s, arrived
        return CaptureTime(stamp_s, self._offset)
