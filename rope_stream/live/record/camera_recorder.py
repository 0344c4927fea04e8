"""Recording one source, from connection to connection."""

import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from rope_stream.core.run_log import RunLog, list_places
from rope_stream.live.record.recording import Recording
from rope_stream.live.record.segments import Segment
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.pacing import RECORDING_LAG, UNLIMITED_LAG, as_received
from rope_stream.media.common.clip import Clip
from rope_stream.media.decode.reconnection import Reconnector
from rope_stream.pipeline.realtime import DropCounter, enhancing, for_real_time
from rope_stream.settings.schema import Settings


class CameraRecorder:
    def __init__(
        self, place: Path, settings: Settings, stop: threading.Event, log: Callable[[str], None]
    ) -> None:
        self._stop, self._log, self._run_log = stop, log, RunLog(log)
        self._settings = for_real_time(settings, self._run_log)
        self._recording = Recording(place, self._settings, self._run_log, log, self._report)
        self._drops, self._reported = DropCounter(self._run_log), 0

    def run(self, source: str | Feed) -> None:
        reconnector = Reconnector(source, self._settings, self._run_log, self._stop, self._log)
        with closing(
            reconnector.clips(RECORDING_LAG.max_decode_lag_s, waits_at_first=True)
        ) as clips:
            for clip in clips:
                if not self._settings.quiet:
                    self._log(f"Recording {clip.name}.")
                self._record(clip)
                self._drops.count += clip.skipped

    def _record(self, clip: Clip) -> None:
        pace = RECORDING_LAG if clip.is_real_time else UNLIMITED_LAG
        flow = (as_received(clip), self._settings, self._run_log, pace, self._drops)
        with enhancing(clip, *flow) as arrivals:
            try:
                for arrival in arrivals:
                    self._recording.add(clip, arrival)
                    if self._stop.is_set() and not clip.is_real_time:
                        break
            finally:
                self._recording.finish(clip)

    def _report(self, clip: Clip, segment: Segment) -> None:
        total = self._drops.count + clip.skipped
        dropped, self._reported = total - self._reported, total
        faults = f", {dropped} dropped" * bool(dropped)
        if damage := self._run_log.damage:
            faults += f"; the source, from its start, is {list_places(damage)}"
            self._run_log.forget_damage()
        if faults or not self._settings.quiet:
            self._log(f"Wrote {segment.file.name}: {segment.frames} frames{faults}.")
