"""One source as its viewers see it: the newest picture, and whether that is still current."""

import re
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import av

from rope_stream.engine.processor import Workload
from rope_stream.image.levels import Curve
from rope_stream.media.capture.feeds import WEB_SILENCE_S
from rope_stream.media.common.clip import Clip
from rope_stream.media.common.paths import TIME_FORMAT
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.read.reconnection import Reconnector, format_utc
from rope_stream.pipeline.frame_loop import Enhanced
from rope_stream.pipeline.live.sender import Sender
from rope_stream.settings.schema import Settings

STALE_S = 2.0
STALE_FRAMES = 3
"""A picture is stale after STALE_S, or after this many frames' time if the camera is slower."""
RATE_FRAMES = 60


@dataclass(frozen=True, eq=False)
class View:
    number: int
    """Counts the source's frames, dropped ones included."""
    arrived: float
    before: av.VideoFrame
    after: av.VideoFrame
    curve: Curve
    geometry: Geometry
    time_s: float = 0.0
    """Where a player would say that it is."""
    settings: Settings | None = None
    workload: Workload = Workload.FULL
    unchanged: str = ""

    @classmethod
    def of(
        cls,
        frame: Enhanced,
        number: int,
        geometry: Geometry,
        time_s: float,
        settings: Settings,
    ) -> Self:
        before, after, arrived, curve, workload, unchanged = frame
        return cls(
            number, arrived, before, after, curve, geometry, time_s, settings, workload, unchanged
        )


class Monitor:
    """Written by the source's threads, and read from any."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.newest: View | None = None
        self.reconnector: Reconnector | None = None
        self.sender: Sender | None = None
        """Of its restream, if it has one."""
        self.has_stopped = False
        self.frames = self.drops = self.original_packets = 0
        self._recent: deque[tuple[float, float]] = deque(maxlen=RATE_FRAMES)
        """When frames were presented, and when they had arrived."""
        self._stale_s, self._stale_before = STALE_S, 0.0
        self._newest_reconnects = 0
        """The reconnects before the newest frame."""
        self._listeners: list[Callable[[], None]] = []

    def listen(self, on_change: Callable[[], None]) -> None:
        """Called from the source's threads, so it must not wait."""
        self._listeners.append(on_change)

    def announce(self) -> None:
        for listener in self._listeners:
            listener()

    def expect(self, clip: Clip) -> None:
        """Call at each connection."""
        comes_in_bursts = clip.is_live and not clip.is_real_time
        self._stale_s = (
            WEB_SILENCE_S if comes_in_bursts else max(STALE_S, STALE_FRAMES / float(clip.rate))
        )
        if clip.is_live:
            self._stale_before = time.monotonic()

    def present(self, view: View) -> None:
        self._recent.append((time.monotonic(), view.arrived))
        self.newest, self.frames = view, self.frames + 1
        self._newest_reconnects = self.reconnects
        self.announce()

    def name_snapshot(self, view: View, suffix: str) -> str:
        """After the source, and the time at which that frame arrived."""
        arrived = datetime.fromtimestamp(time.time() - time.monotonic() + view.arrived, UTC)
        stem = re.sub(r"[^\w.-]+", "-", self.name.rpartition("://")[2])[:60].strip(".-")
        return f"{stem or 'camera'}_{arrived:{TIME_FORMAT}}{suffix}"

    @property
    def state(self) -> str:
        if self.has_stopped:
            return "stopped"
        if self.reconnector and self.reconnector.is_reconnecting:
            return "reconnecting"
        if not self.newest:
            return "connecting"
        shown = self._recent[-1][0]
        is_current = shown >= self._stale_before and time.monotonic() - shown < self._stale_s
        return "live" if is_current and self._newest_reconnects == self.reconnects else "stalled"

    @property
    def is_stale(self) -> bool:
        return self.state not in ("live", "paused")

    @property
    def last_frame_s(self) -> float | None:
        """When the newest frame arrived, in seconds since 1970."""
        return time.time() - (time.monotonic() - self.newest.arrived) if self.newest else None

    @property
    def fps(self) -> float:
        times = [arrived for shown, arrived in self._recent.copy() if shown >= self._stale_before]
        if self.state != "live" or len(times) < 2 or times[-1] <= times[0]:
            return 0.0
        # A camera's first frames come all at once.
        least_s = 0.0 if len(times) == RATE_FRAMES else 1.0
        return (len(times) - 1) / max(times[-1] - times[0], least_s)

    @property
    def reconnects(self) -> int:
        return self.reconnector.reconnects if self.reconnector else 0

    @property
    def workload(self) -> Workload:
        return self.newest.workload if self.newest else Workload.FULL

    @property
    def is_restreaming(self) -> bool | None:
        """None if it has no restream."""
        return self.sender.is_sending if self.sender else None

    def describe(self) -> dict[str, Any]:
        last_s = self.last_frame_s
        return {
            "state": self.state,
            "last_frame": last_s and format_utc(time.time() - last_s),
            "fps": round(self.fps, 1),
            "drops": self.drops,
            "reconnects": self.reconnects,
            "work": self.workload.name.lower(),
            "restream": self.sender and ("up" if self.sender.is_sending else "down"),
        }
