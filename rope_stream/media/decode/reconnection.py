"""Reconnecting to a feed after an error, an end of stream or a freeze, and logging the gap."""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

from rope_stream.core.errors import InputError, PasswordError
from rope_stream.core.memory import release_memory
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.decode.reader import open_clip
from rope_stream.settings.schema import Settings

FIRST_WAIT_S = 0.5
MAX_WAIT_S = 4.0
SETTLED_S = 10.0
"""A connection that lasts this many seconds resets the back-off."""


class BackOff:
    """Waits between attempts, each twice the last."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._wait_s = FIRST_WAIT_S

    def take_wait_s(self) -> float:
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, MAX_WAIT_S)
        return wait_s


def format_utc(seconds_ago: float = 0) -> str:
    return f"{datetime.fromtimestamp(time.time() - seconds_ago, UTC):%Y-%m-%dT%H:%M:%SZ}"


class Reconnector:
    """Gives one clip for a file, and one for each connection to a live feed."""

    def __init__(
        self,
        source: str | Feed,
        settings: Settings,
        run_log: RunLog,
        stop: threading.Event,
        log: Callable[[str], None],
    ) -> None:
        self._source, self._settings, self._run_log = source, settings, run_log
        self._stop, self._log = stop, log
        self._back_off = BackOff()
        self._began: float | None = None
        self._frames = 0
        self._lost: float | None = None
        self._last_error = ""

    @property
    def is_reconnecting(self) -> bool:
        return self._lost is not None

    def clips(
        self, max_decode_lag_s: float, *, waits_at_first: bool = False
    ) -> Generator[Clip, None, None]:
        """Each clip is closed when the next is asked for."""
        while not self._stop.is_set() and (settings := self._what_is_left()):
            if clip := self._connect(settings, max_decode_lag_s, waits_at_first):
                connected = time.monotonic()
                self._began = self._began or connected
                with closing(clip):
                    yield self._counting(clip)
                receiver = clip.receiver
                if self._stop.is_set() or not (receiver and clip.is_live and receiver.ending):
                    return
                self._lost = receiver.arrived
                self._log(f"Lost {clip.name} at {self._lost_at}: {receiver.ending}. Reconnecting.")
                if time.monotonic() - connected > SETTLED_S:
                    self._back_off.reset()
            release_memory()
            self._stop.wait(self._back_off.take_wait_s())

    @property
    def _lost_at(self) -> str:
        return format_utc(time.monotonic() - (self._lost or 0))

    def _connect(
        self, settings: Settings, max_decode_lag_s: float, waits_at_first: bool
    ) -> Clip | None:
        try:
            clip = open_clip(self._source, settings, self._run_log, self._stop, max_decode_lag_s)
        except InputError as error:
            if self._stop.is_set():
                return None
            is_network = isinstance(self._source, Feed) and not self._source.format
            if isinstance(error, PasswordError) or not (
                self._began or (waits_at_first and is_network)
            ):
                raise
            if str(error) != self._last_error:
                self._last_error = str(error)
                self._log(f"{error} Trying again.")
            return None
        if self._lost:
            gap_s = time.monotonic() - self._lost
            self._log(f"{clip.name} is back, after a gap of {gap_s:.1f} s from {self._lost_at}.")
        self._lost, self._last_error = None, ""
        return clip

    def _counting(self, clip: Clip) -> Clip:
        def count(item: Item) -> Item:
            self._frames += item.frame is not None
            return item

        return replace(clip, items=map(count, clip.items))

    def _what_is_left(self) -> Settings | None:
        """`duration` and `frames` count over all connections."""
        settings = self._settings
        if self._began is None:
            return settings
        duration = settings.duration and settings.duration - (time.monotonic() - self._began)
        frames = settings.frames and settings.frames - self._frames
        if any(left is not None and left <= 0 for left in (duration, frames)):
            return None
        return replace(settings, start=0, duration=duration, frames=frames)
