"""Sending the enhanced picture on to a network address, through the outages of either end."""

import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from rope_stream.errors import OutputError
from rope_stream.journal import Journal
from rope_stream.media.clip import Clip
from rope_stream.media.compare import Comparison
from rope_stream.media.feeds import Feed
from rope_stream.media.following import FIRST_WAIT_S, LONGEST_WAIT_S, Follower
from rope_stream.media.pacing import FOR_WATCHING, at_own_speed
from rope_stream.media.streaming import Outlet
from rope_stream.media.writer import Writer
from rope_stream.realtime import TOO_SLOW, enhancing, for_real_time, warm_up
from rope_stream.settings import Settings


class Restream:
    def __init__(
        self,
        outlet: Outlet,
        settings: Settings,
        journal: Journal,
        on_progress: Callable[[int, int | None], None],
    ) -> None:
        self._outlet, self._journal, self._on_progress = outlet, journal, on_progress
        self._settings = for_real_time(settings, journal)
        self._stop = threading.Event()
        self._wait_s, self._retry_at = FIRST_WAIT_S, 0.0
        self.frames = self.dropped = 0

    def run(self, source: str | Feed) -> None:
        warm_up(self._settings)
        follower = Follower(source, self._settings, self._journal, self._stop, self._journal.tell)
        with closing(follower.clips(FOR_WATCHING.patience_s)) as clips:
            for clip in clips:
                self._send(clip)
                self.dropped += clip.skipped

    def _send(self, clip: Clip) -> None:
        comparison = Comparison(clip) if self._settings.compare else None
        shown = comparison.clip if comparison else clip
        writer, hurry = None, threading.Event()
        flow = (at_own_speed(clip, hurry), self._settings, self._journal, FOR_WATCHING, self._drop)
        with enhancing(clip, *flow, comparison) as arrivals:
            try:
                for item, _ in arrivals:
                    if not writer and time.monotonic() < self._retry_at:
                        continue
                    try:
                        writer = writer or self._connect(shown)
                        writer.add(item)
                    except OutputError as error:
                        if not (clip.is_live and self.frames):
                            raise
                        self._back_off(error, writer)
                        writer = None
                        continue
                    self.frames += item.frame is not None
                    self._on_progress(self.frames, clip.expected_frames)
            finally:
                hurry.set()
                _hang_up(writer)

    def _connect(self, clip: Clip) -> Writer:
        outlet = self._outlet
        writer = Writer(clip, outlet, self._settings, self._journal, outlet.container, is_live=True)
        self.size, self.codec = writer.size, writer.codec
        if self._retry_at:
            self._journal.tell(f"Sending to {outlet.name} again.")
        self._wait_s, self._retry_at = FIRST_WAIT_S, 0.0
        return writer

    def _back_off(self, error: OutputError, writer: Writer | None) -> None:
        _hang_up(writer)
        if not self._retry_at:
            self._journal.tell(f"{error} Trying again.")
        self._retry_at = time.monotonic() + self._wait_s
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)

    def _drop(self) -> None:
        self.dropped += 1
        self._journal.notice(TOO_SLOW)


def _hang_up(writer: Writer | None) -> None:
    if writer:
        with suppress(OutputError):
            writer.finish()
