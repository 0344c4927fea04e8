"""Reconnecting to a feed after an error, an end of stream or a freeze, and logging the gap."""

import math
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

from rope_stream.core.errors import InputError, PasswordError
from rope_stream.core.memory import release_memory
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.read.reader import open_clip
from rope_stream.settings.groups import ReadOptions

FIRST_WAIT_S = 0.5
MAX_WAIT_S = 4.0
FIRST_PASSWORD_WAIT_S, MAX_PASSWORD_WAIT_S = 30.0, 600.0
"""Slow enough not to lock an account."""
SETTLED_S = 10.0
"""A connection that lasts this many seconds resets the back-off."""


class BackOff:
    """Waits between attempts, each twice the last. A refused password has longer ones."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._wait_s, self._password_wait_s = FIRST_WAIT_S, FIRST_PASSWORD_WAIT_S

    def take_wait_s(self, error: Exception | None = None) -> float:
        if isinstance(error, PasswordError):
            wait_s = self._password_wait_s
            self._password_wait_s = min(2 * wait_s, MAX_PASSWORD_WAIT_S)
        else:
            wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, MAX_WAIT_S)
        return wait_s


def describe_retry(error: Exception, wait_s: float) -> str:
    if isinstance(error, PasswordError):
        return f"{error} It worked before, so it is tried again in {wait_s:.0f} s."
    return f"{error} Trying again."


def format_utc(seconds_ago: float = 0) -> str:
    return f"{datetime.fromtimestamp(time.time() - seconds_ago, UTC):%Y-%m-%dT%H:%M:%SZ}"


class Reconnector:
    """Gives one clip for a file, and one for each connection to a live feed."""

    def __init__(
        self,
        source: str | Feed,
        options: ReadOptions,
        run_log: RunLog,
        reception: Reception,
    ) -> None:
        self._source, self._options, self._run_log = source, options, run_log
        self._reception = replace(reception, on_loss=self._note_loss)
        self._stop, self._log = reception.stop, run_log.tell
        self._back_off = BackOff()
        self._began: float | None = None
        self._frames = self.reconnects = 0
        self._lost: float | None = None
        self._last_error = ""

    @property
    def is_reconnecting(self) -> bool:
        return self._lost is not None

    def clips(self, *, waits_at_first: bool = False) -> Generator[Clip, None, None]:
        """Each clip is closed when the next is asked for."""
        asked = time.monotonic()
        while not self._stop.is_set() and (options := self._what_is_left()):
            try:
                clip = open_clip(self._source, options, self._run_log, self._reception)
            except InputError as error:
                if self._stop.is_set():
                    return
                wait_s = self._find_retry_wait_or_raise(
                    error, waits_at_first, time.monotonic() - asked
                )
            else:
                connected = self._note_connection(clip)
                with closing(clip):
                    yield self._counting(clip)
                if self._stop.is_set() or not (
                    clip.is_live and clip.receiver and clip.receiver.ending
                ):
                    return
                if time.monotonic() - connected > SETTLED_S:
                    self._back_off.reset()
                wait_s = self._back_off.take_wait_s()
            release_memory()
            left_s = (self._options.duration or math.inf) - (
                time.monotonic() - (self._began or asked)
            )
            self._stop.wait(max(min(wait_s, left_s), 0))

    def _find_retry_wait_or_raise(
        self, error: InputError, waits_at_first: bool, waited_s: float
    ) -> float:
        if not self._began:
            is_network = isinstance(self._source, Feed) and not self._source.format
            is_over = waited_s >= (self._options.duration or math.inf)
            if isinstance(error, PasswordError) or is_over or not (waits_at_first and is_network):
                raise error
        wait_s = self._back_off.take_wait_s(error)
        if (line := describe_retry(error, wait_s)) != self._last_error:
            self._last_error = line
            self._log(line)
        return wait_s

    def _note_loss(self, cause: str, last_heard: float) -> None:
        self._lost = last_heard
        name = self._source.name if isinstance(self._source, Feed) else self._source
        self._log(
            f"Lost {name} at {format_utc(time.monotonic() - last_heard)}: {cause}. Reconnecting."
        )

    def _note_connection(self, clip: Clip) -> float:
        now = time.monotonic()
        if self._lost:
            gap_s, self.reconnects = now - self._lost, self.reconnects + 1
            self._log(
                f"{clip.name} is back, after a gap of {gap_s:.1f} s from {format_utc(gap_s)}."
            )
        self._lost, self._last_error, self._began = None, "", self._began or now
        return now

    def _counting(self, clip: Clip) -> Clip:
        def count(item: Item) -> Item:
            if item.frame:
                self._frames += 1
            return item

        return replace(clip, items=map(count, clip.items))

    def _what_is_left(self) -> ReadOptions | None:
        """`duration` and `frames` count over all connections."""
        options = self._options
        if self._began is None:
            return options
        duration = options.duration and options.duration - (time.monotonic() - self._began)
        frames = options.frames and options.frames - self._frames
        if any(left is not None and left <= 0 for left in (duration, frames)):
            return None
        return options._replace(start=0, duration=duration, frames=frames)
