"""What live commands share: settings that can keep up, warm-up, and their frame loop."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import av
import numpy as np

from rope_stream.core.run_log import RunLog
from rope_stream.core.threads import Stages
from rope_stream.engine.processor import Workload
from rope_stream.media.capture.feeds import Feed, find_feed
from rope_stream.media.capture.pacing import Arrival, LagLimits
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.compare import Comparison
from rope_stream.pipeline.enhancer import (
    Enhancer,
    enhancer_beside_encoder,
    set_workload,
)
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.settings.cameras import Camera
from rope_stream.settings.schema import Settings

WARM_UP_SHAPE = 96, 256
"""Just large enough to need every kernel."""
CATCH_UP_S = 3.0


class DropCounter:
    """Counts the frames of a live source that there was no time for."""

    def __init__(self, run_log: RunLog) -> None:
        self._run_log = run_log
        self._excused_until = 0.0
        self.count = 0

    def excuse_backlog(self) -> None:
        """Frames pile up while a connection is made. Dropping those says nothing of the machine."""
        self._excused_until = time.monotonic() + CATCH_UP_S

    def add(self) -> None:
        self.count += 1
        if time.monotonic() < self._excused_until:
            return
        self._run_log.notice(
            "The machine is not keeping up, so frames are dropped. Use a smaller stream or "
            "--encoder-preset ultrafast."
        )


def for_real_time(settings: Settings, run_log: RunLog) -> Settings:
    if settings.analysis == "exact":
        run_log.notice("Exact analysis takes seconds a frame, so live video gets the fast one.")
    return replace(settings, analysis="fast")


def warm_up(settings: Settings) -> None:
    """Load or compile the kernels before a camera is opened, so that no frame waits for it."""
    for workload in (Workload.FULL, Workload.NO_DENOISING):
        enhancer = Enhancer.from_settings(replace(settings, analysis="fast"))
        set_workload(enhancer, workload)
        for frame in _pan_over_a_night():
            enhancer.process(frame)


def _pan_over_a_night() -> Iterator[av.VideoFrame]:
    rows, columns = np.indices(WARM_UP_SHAPE)
    for shift in (0, 2, 4):
        grey = 25 + 15 * np.sin(rows / 3) * np.sin((columns + shift) / 4)
        yield av.VideoFrame.from_ndarray(grey.astype(np.uint8), "gray").reformat(format="yuv420p")


@contextmanager
def enhancing(
    clip: Clip,
    arrivals: Iterable[Arrival],
    settings: Settings,
    run_log: RunLog,
    pace: LagLimits,
    drops: DropCounter,
    comparison: Comparison | None = None,
    on_frame: Callable[[Enhanced], None] = lambda enhanced: None,
) -> Iterator[Iterator[Arrival]]:
    """The clip's frames, decoded on one thread and enhanced on another."""
    enhancer = enhancer_beside_encoder(settings)
    loop = FrameLoop(
        enhancer, clip, settings, run_log, comparison, on_frame, pace, drops.add, is_watched=True
    )
    with Stages() as stages:
        try:
            yield stages.start(loop.run(stages.start(arrivals)))
        finally:
            clip.hang_up()


def find_source(camera: Camera) -> str | Feed:
    return find_feed(camera.written, camera.settings) or camera.written


def stem_of(source: str | Feed) -> str:
    if isinstance(source, Feed):
        return source.stem
    return re.sub(r"[^\w.-]+", "-", Path(source).stem)[:60].strip(".-") or "video"
