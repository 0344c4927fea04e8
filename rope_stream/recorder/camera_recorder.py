"""Recording one source, from connection to connection."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from rope_stream.core.errors import describe_failure
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.media.capture.pacing import RECORDING_LAG
from rope_stream.media.capture.receiver import Receiver, Reception
from rope_stream.media.common.clip import Clip
from rope_stream.media.read.reader import open_clip
from rope_stream.media.write.network import StreamServer
from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.pipeline.live.runner import LiveRunner, Pace, Sink
from rope_stream.pipeline.live.sender import Sender
from rope_stream.pipeline.real_time import for_real_time
from rope_stream.pipeline.shedding import DropCounter
from rope_stream.pipeline.source import Source
from rope_stream.recorder.original import Original
from rope_stream.recorder.recording import Recording, Segment
from rope_stream.recorder.relay import Relay
from rope_stream.recorder.segments import Place
from rope_stream.settings.idle import Idle, note_idle
from rope_stream.settings.schema import Settings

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
        self._drops, self._reported = DropCounter(self._run_log), 0
        self._sinks: list[Sink] = []
        self._recording, self.original = None, None
        wanted, run_log = settings.for_writing, self._run_log
        if settings.restream:
            server = StreamServer(settings.restream, settings.for_camera)
            monitor.sender = Sender(server, wanted, run_log)
            self._sinks.append(Relay(monitor.sender, run_log, is_alone=not place).receiving)
        if place:
            self._recording = Recording(place, settings.segment, wanted, run_log, self._report)
            self._sinks.append(self._recording.receiving)
        else:
            note_idle(settings, run_log, Idle.RECORD_WITHOUT_FOLDER)
        if place and settings.keep_original:
            self.original = Original(
                place, settings.segment, monitor, run_log, self._report_original
            )

    @property
    def is_writing(self) -> bool:
        return not any(own and own.is_failing for own in (self._recording, self.original))

    def run(self, source: Source, stop: threading.Event) -> None:
        # Unless it is recorded, a file would come faster than anyone watches.
        pace, settings = Pace(RECORDING_LAG, plays_files=not self._recording), self._settings
        runner = LiveRunner(
            source, settings, self._monitor, self._run_log, self._drops, pace, self._sinks
        )
        play = partial(runner.play, stop=stop)
        reception = Reception(stop, tap=self.original, waits_for_clock=True)
        with closing(runner.connect(settings.for_reading, reception, waits_at_first=True)) as clips:
            for clip in clips:
                if not settings.quiet:
                    self._log(f"{'Recording' if self._recording else 'Restreaming'} {clip.name}.")
                if self.original and isinstance(clip.receiver, Receiver) and clip.is_live:
                    self._play_through_failures(play, clip, clip.receiver)
                else:
                    play(clip)

    def _play_through_failures(
        self, play: Callable[[Clip], None], first: Clip, receiver: Receiver
    ) -> None:
        """The connection stays, so that the original has no gap."""
        clip: Clip | None = first
        wait_s, deadline = FIRST_RETRY_S, time.monotonic() + (self._settings.duration or math.inf)
        while True:
            try:
                return play(clip or open_clip(receiver, self._settings.for_reading, self._run_log))
            except Exception as error:
                self._log(
                    f"Enhancing has failed, and the original goes on. {describe_failure(error)}"
                )
            left_s = deadline - time.monotonic()
            if not receiver.pass_over(min(wait_s, left_s)) or left_s <= wait_s:
                return None
            clip, wait_s = None, min(2 * wait_s, MAX_RETRY_S)

    def _report(self, clip: Clip, segment: Segment) -> None:
        total = self._drops.count + clip.skipped
        dropped, self._reported = total - self._reported, total
        faults = f", {dropped} dropped" if dropped else ""
        if damage := self._run_log.damage:
            faults += f"; the source, from its start, is {list_places(damage)}"
            self._run_log.forget_damage()
        if faults or not self._settings.quiet:
            self._log(f"Wrote {segment.file.name}: {segment.frames} frames{faults}.")

    def _report_original(self, name: str, frames: int) -> None:
        if not self._settings.quiet:
            self._log(f"Wrote {name}: {frames} frames.")
