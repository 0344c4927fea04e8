"""Recording one source, from connection to connection."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from rope_stream.core.errors import OutputError, describe_failure
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.pacing import RECORDING_LAG, UNLIMITED_LAG, as_received, at_own_speed
from rope_stream.media.capture.receiver import Receiver, Reception
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.reconnection import Reconnector
from rope_stream.media.write.network import StreamServer
from rope_stream.pipeline.frame_loop import Enhanced
from rope_stream.pipeline.live.monitor import Monitor, View
from rope_stream.pipeline.live.restream import Sender
from rope_stream.pipeline.live.runner import DropCounter, enhancing, for_real_time
from rope_stream.recorder.original import Original
from rope_stream.recorder.recording import Recording
from rope_stream.recorder.relay import Relay
from rope_stream.recorder.segments import Place, Segment
from rope_stream.settings.schema import Settings, default_of

FIRST_RETRY_S, MAX_RETRY_S = 5.0, 300.0
"""How long the original goes on alone before a failed enhancer is tried again."""


class CameraRecorder:
    def __init__(
        self,
        place: Place | None,
        settings: Settings,
        monitor: Monitor,
        log: Callable[[str], None],
    ) -> None:
        """With no place, it only restreams."""
        self._monitor, self._log, self._run_log = monitor, log, RunLog(log)
        self._settings = settings = for_real_time(settings, self._run_log)
        self._recording = place and Recording(place, settings, self._run_log, log, self._report)
        for name in () if place else ("segment", "keep", "keep_size"):
            if getattr(settings, name) != default_of(name, settings.preset):
                self._run_log.no_effect(name, "without -o")
        self._drops, self._reported = DropCounter(self._run_log), 0
        self._sender, self._sender_is_busy = None, threading.Lock()
        if settings.restream:
            sink = StreamServer(settings.restream, settings)
            self._sender = Sender(sink, settings, self._run_log, DropCounter(self._run_log))
        monitor.sender, self.original = self._sender, None
        if place and settings.keep_original:
            self.original = Original(
                place, settings.segment, monitor, self._run_log, self._report_original
            )

    @property
    def is_writing(self) -> bool:
        return not any(own and own.is_failing for own in (self._recording, self.original))

    def run(self, source: str | Feed, stop: threading.Event) -> None:
        self._stop = stop
        reception = Reception(
            stop, RECORDING_LAG.max_decode_lag_s, self.original, waits_for_clock=True
        )
        reconnector = Reconnector(source, self._settings, self._run_log, reception, self._log)
        self._monitor.reconnector = reconnector
        with closing(reconnector.clips(waits_at_first=True)) as clips:
            for clip in clips:
                if not self._settings.quiet:
                    self._log(f"{'Recording' if self._recording else 'Restreaming'} {clip.name}.")
                if self.original and isinstance(clip.receiver, Receiver) and clip.is_live:
                    self._record_through_failures(clip, clip.receiver)
                else:
                    self._record(clip)
                self._drops.count += clip.skipped

    def _record_through_failures(self, first: Clip, receiver: Receiver) -> None:
        """The connection stays, so that the original has no gap."""
        clip: Clip | None = first
        wait_s, deadline = FIRST_RETRY_S, time.monotonic() + (self._settings.duration or math.inf)
        while True:
            try:
                return self._record(clip or open_clip(receiver, self._settings, self._run_log))
            except Exception as error:
                self._log(
                    f"Enhancing has failed, and the original goes on. {describe_failure(error)}"
                )
            left_s = deadline - time.monotonic()
            if not receiver.pass_over(min(wait_s, left_s)) or left_s <= wait_s:
                return None
            clip, wait_s = None, min(2 * wait_s, MAX_RETRY_S)

    def _record(self, clip: Clip) -> None:
        monitor, geometry = self._monitor, Geometry.of(clip)
        monitor.expect(clip)

        def present(frame: Enhanced) -> None:
            monitor.drops = self._drops.count + clip.skipped
            monitor.present(View.of(frame, monitor.frames + monitor.drops, geometry))

        pace = RECORDING_LAG if clip.is_real_time else UNLIMITED_LAG
        received = as_received(clip)
        if not self._recording:  # A file would come faster than anyone watches.
            received = at_own_speed(clip, self._stop)
        flow = (received, self._settings, self._run_log, pace, self._drops)
        with enhancing(clip, *flow, on_frame=present) as arrivals, self._relaying(clip) as relay:
            try:
                for arrival in arrivals:
                    if relay:
                        relay.add(arrival.item)
                    if self._recording:
                        self._recording.add(clip, arrival)
                    elif not relay or relay.has_failed:
                        raise OutputError("Its restream has failed, and nothing is recorded.")
                    if self._stop.is_set() and not clip.is_real_time:
                        break
            finally:
                if self._recording:
                    self._recording.finish(clip)

    @contextmanager
    def _relaying(self, clip: Clip) -> Iterator[Relay | None]:
        if not self._sender:
            yield None
            return
        with closing(Relay(self._sender, clip, self._run_log, self._sender_is_busy)) as relay:
            yield relay
        if relay.has_failed:  # A password that never worked is not tried again.
            self._sender = None

    def _report(self, clip: Clip, segment: Segment) -> None:
        total = self._drops.count + clip.skipped
        dropped, self._reported = total - self._reported, total
        faults = f", {dropped} dropped" * bool(dropped)
        if damage := self._run_log.damage:
            faults += f"; the source, from its start, is {list_places(damage)}"
            self._run_log.forget_damage()
        if faults or not self._settings.quiet:
            self._log(f"Wrote {segment.file.name}: {segment.frames} frames{faults}.")

    def _report_original(self, name: str, frames: int) -> None:
        if not self._settings.quiet:
            self._log(f"Wrote {name}: {frames} frames.")
