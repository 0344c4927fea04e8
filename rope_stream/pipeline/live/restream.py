"""Sending the enhanced picture on to a network address, through the outages of either end."""

import threading
import time
from contextlib import closing, suppress

from rope_stream.core.errors import OutputError, PasswordError, RopeStreamError, raise_alone
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.threads import run_in_thread
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.pacing import WATCHING_LAG, at_own_speed
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.frames.compare import Comparison
from rope_stream.media.read.reconnection import BackOff, Reconnector, describe_retry
from rope_stream.media.write.network import SendError, StreamServer
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.live.runner import DropCounter, enhancing, for_real_time, warm_up
from rope_stream.settings.schema import Settings

STUCK_S = 2.0


class Sender:
    """Writes items to a server. A live source's are dropped while the server is away."""

    def __init__(
        self, sink: StreamServer, settings: Settings, run_log: RunLog, drops: DropCounter
    ) -> None:
        self._sink, self._settings, self._run_log, self._drops = sink, settings, run_log, drops
        self._writer: Writer | None = None
        self._waits, self._retry_at = BackOff(), 0.0
        self._last_error, self._busy_since = "", 0.0
        self.frames = 0
        self.failure: RopeStreamError | None = None
        """Why the server is away."""

    @property
    def is_sending(self) -> bool:
        """A write to a frozen server blocks for a while before it fails."""
        since = self._busy_since
        return self._writer is not None and not (since and time.monotonic() - since > STUCK_S)

    def send(self, clip: Clip, item: Item) -> None:
        if not self._writer and time.monotonic() < self._retry_at:
            return
        self._busy_since = time.monotonic()
        try:
            self._writer = self._writer or self._connect(clip)
            self._writer.add(item)
        except (SendError, PasswordError) as error:
            refusal = None if self._writer else self._sink.trust.explain_refusal(self._sink.name)
            self.failure = (
                SendError(f"Cannot send to {self._sink.name}: {refusal}.") if refusal else error
            )
            if not clip.is_live or (isinstance(error, PasswordError) and not self.frames):
                raise_alone(self.failure)
            self._back_off(self.failure)
        else:
            self.frames += item.frame is not None
        finally:
            self._busy_since = 0.0

    def hang_up(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with suppress(OutputError, PasswordError):
                writer.finish()

    def _connect(self, clip: Clip) -> Writer:
        sink = self._sink
        writer = Writer(clip, sink, self._settings, self._run_log, sink.container, is_live=True)
        self.size, self.codec = writer.size, writer.codec
        sink.trust.note_if_unchecked(sink.name, self._run_log)
        if self.failure:
            self._run_log.tell(f"Sending to {sink.name}{' again' * bool(self.frames)}.")
        self._waits.reset()
        self._retry_at, self._last_error, self.failure = 0.0, "", None
        self._drops.excuse_backlog()
        return writer

    def _back_off(self, error: RopeStreamError) -> None:
        self.hang_up()
        wait_s = self._waits.take_wait_s(error)
        if not self._last_error or isinstance(error, PasswordError):
            self._last_error = describe_retry(error, wait_s)
            self._run_log.tell(self._last_error)
        self._retry_at = time.monotonic() + wait_s
        self._drops.excuse_backlog()


def restream(
    source: str | Feed,
    sender: Sender,
    settings: Settings,
    run_log: RunLog,
    drops: DropCounter,
    on_progress: Progress,
) -> None:
    settings = for_real_time(settings, run_log)

    def send(clip: Clip, stop: threading.Event) -> None:
        comparison, stop_reading = Comparison(clip) if settings.compare else None, threading.Event()
        arrivals = at_own_speed(clip, stop_reading)
        drops.excuse_backlog()
        with enhancing(
            clip, arrivals, settings, run_log, WATCHING_LAG, drops, comparison
        ) as results:
            try:
                for item, _ in results:
                    if stop.is_set():
                        return
                    sender.send(comparison.clip if comparison else clip, item)
                    on_progress(sender.frames, clip.expected_frames)
            finally:
                stop_reading.set()
                sender.hang_up()

    def follow(stop: threading.Event) -> None:
        warm_up(settings)
        reception = Reception(stop, WATCHING_LAG.max_decode_lag_s)
        reconnector = Reconnector(source, settings, run_log, reception, run_log.tell)
        with closing(reconnector.clips(waits_at_first=True)) as clips:
            for clip in clips:
                send(clip, stop)
                drops.count += clip.skipped
        if sender.failure and not (sender.frames or stop.is_set()):
            raise_alone(sender.failure)

    # On a thread, so that Ctrl-C neither waits for a blocked server nor is lost in its errors.
    run_in_thread(follow)
