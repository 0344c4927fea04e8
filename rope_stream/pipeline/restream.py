"""Sending the enhanced picture on to a network address, through the outages of either end."""

import threading
import time
from contextlib import closing, suppress

from rope_stream.core.errors import OutputError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.threads import run_in_thread
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.pacing import WATCHING_LAG, at_own_speed
from rope_stream.media.common.clip import Clip
from rope_stream.media.decode.reconnection import BackOff, Reconnector
from rope_stream.media.encode.writer import Writer
from rope_stream.media.frames.compare import Comparison
from rope_stream.media.output.network_sink import NetworkSink
from rope_stream.pipeline.realtime import DropCounter, enhancing, for_real_time, warm_up
from rope_stream.settings.schema import Settings


class Restream:
    def __init__(
        self,
        sink: NetworkSink,
        settings: Settings,
        run_log: RunLog,
        drops: DropCounter,
        on_progress: Progress,
    ) -> None:
        self._sink, self._run_log, self._on_progress = sink, run_log, on_progress
        self._settings = for_real_time(settings, run_log)
        self._drops, self._waits, self._retry_at = drops, BackOff(), 0.0
        self.frames = 0

    def run(self, source: str | Feed) -> None:
        # On a thread, so that Ctrl-C neither waits for a blocked server nor is lost in its errors.
        run_in_thread(lambda stop: self._follow(source, stop))

    def _follow(self, source: str | Feed, stop: threading.Event) -> None:
        warm_up(self._settings)
        reconnector = Reconnector(source, self._settings, self._run_log, stop, self._run_log.tell)
        with closing(reconnector.clips(WATCHING_LAG.max_decode_lag_s)) as clips:
            for clip in clips:
                self._send(clip, stop)
                self._drops.count += clip.skipped

    def _send(self, clip: Clip, stop: threading.Event) -> None:
        comparison = Comparison(clip) if self._settings.compare else None
        shown = comparison.clip if comparison else clip
        writer, stop_reading = None, threading.Event()
        flow = (
            at_own_speed(clip, stop_reading),
            self._settings,
            self._run_log,
            WATCHING_LAG,
            self._drops,
        )
        with enhancing(clip, *flow, comparison) as arrivals:
            try:
                for item, _ in arrivals:
                    if stop.is_set():
                        return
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
                stop_reading.set()
                _hang_up(writer)

    def _connect(self, clip: Clip) -> Writer:
        sink = self._sink
        writer = Writer(clip, sink, self._settings, self._run_log, sink.container, is_live=True)
        self.size, self.codec = writer.size, writer.codec
        if self._retry_at:
            self._run_log.tell(f"Sending to {sink.name} again.")
        self._waits.reset()
        self._retry_at = 0.0
        return writer

    def _back_off(self, error: OutputError, writer: Writer | None) -> None:
        _hang_up(writer)
        if not self._retry_at:
            self._run_log.tell(f"{error} Trying again.")
        self._retry_at = time.monotonic() + self._waits.take_wait_s()


def _hang_up(writer: Writer | None) -> None:
    if writer:
        with suppress(OutputError):
            writer.finish()
