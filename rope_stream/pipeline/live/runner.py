"""The live runner: it follows a source from connection to connection, and feeds its sinks.

One thread decodes, one enhances and shows each frame to the monitor, and the caller's own hands
the results to the sinks.
"""

import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from rope_stream.core.quota import count_enhancing_cores
from rope_stream.core.run_log import RunLog
from rope_stream.core.threads import Stages
from rope_stream.media.capture.pacing import (
    UNLIMITED_LAG,
    Arrival,
    LagLimits,
    as_received,
    at_own_speed,
)
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.read.reader import measure_rates
from rope_stream.media.read.reconnection import Reconnector
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.pipeline.live.monitor import Monitor, View
from rope_stream.pipeline.shedding import DropCounter
from rope_stream.pipeline.source import Source
from rope_stream.settings.groups import ReadOptions
from rope_stream.settings.schema import Settings

Add = Callable[[Arrival], None]
Sink = Callable[[Clip], AbstractContextManager[Add]]
"""It is entered for each connection, and gives the function that takes its items."""


class Pace(NamedTuple):
    lag: LagLimits
    plays_files: bool
    """Whether a file goes at its own speed. Otherwise it goes as fast as it can, and whole."""


@dataclass
class LiveRunner:
    source: Source
    settings: Settings
    monitor: Monitor
    run_log: RunLog
    drops: DropCounter
    pace: Pace
    sinks: Sequence[Sink]
    compares: bool = False
    threads: int | None = field(default_factory=count_enhancing_cores)
    """For enhancing, unless --threads says otherwise. None is all the cores."""

    def run(self, reading: ReadOptions, reception: Reception, *, waits_at_first: bool) -> None:
        with closing(self.connect(reading, reception, waits_at_first=waits_at_first)) as clips:
            for clip in clips:
                self.play(clip, reception.stop)

    def connect(
        self, reading: ReadOptions, reception: Reception, *, waits_at_first: bool
    ) -> Generator[Clip, None, None]:
        """A clip for each connection, or the only one of a file."""
        reception = replace(reception, max_decode_lag_s=self.pace.lag.max_decode_lag_s)
        if self.source.pieces:
            with self.source.open(reading, self.run_log) as clip:
                yield clip
            return
        source = self.source.feed or self.source.name
        self.monitor.reconnector = Reconnector(source, reading, self.run_log, reception)
        with closing(self.monitor.reconnector.clips(waits_at_first=waits_at_first)) as clips:
            for clip in clips:
                self.source.note_idle_options(self.settings.for_camera, self.run_log)
                yield measure_rates(clip, self.settings.for_writing) if self.sinks else clip
                self.drops.count += clip.skipped

    def play(self, clip: Clip, stop: threading.Event) -> None:
        """Until the clip ends. After a stop, what a camera has sent already is still taken."""
        self.monitor.expect(clip)
        loop = FrameLoop(
            FrameEnhancer.of(self.settings, self.threads),
            clip,
            self.run_log,
            compares=self.compares,
            on_frame=partial(self._present, clip, Geometry.of(clip)),
            lag=self.pace.lag if clip.is_real_time or self.pace.plays_files else UNLIMITED_LAG,
            on_drop=self.drops.add,
            is_watched=True,
        )
        is_over = threading.Event()
        with Stages() as stages, ExitStack() as ending:
            ending.callback(clip.hang_up)
            adders = [ending.enter_context(sink(loop.shown)) for sink in self.sinks]
            ending.callback(is_over.set)
            for arrival in stages.start(loop.run(self.supply(loop, stages, is_over))):
                for add in adders:
                    add(arrival)
                if stop.is_set() and not clip.is_real_time:
                    break

    def supply(
        self, loop: FrameLoop, stages: Stages, is_over: threading.Event
    ) -> Iterable[Arrival]:
        """The items that the loop is to enhance. They are taken on its thread."""
        if self.pace.plays_files:
            return stages.start(at_own_speed(loop.clip, is_over))
        return stages.start(as_received(loop.clip))

    def _present(self, clip: Clip, geometry: Geometry, frame: Enhanced) -> None:
        monitor = self.monitor
        monitor.drops = self.drops.count + clip.skipped
        number, time_s = monitor.frames + monitor.drops, clip.time_of(frame.before)
        monitor.present(View.of(frame, number, geometry, time_s, self.settings))
