"""A source's enhanced frames as pictures, for a caller's own loop or for a sequence of stills."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager

import av
import cv2

from rope_stream.core.run_log import RunLog
from rope_stream.core.threads import Stages
from rope_stream.image.levels import Array
from rope_stream.media.capture.pacing import UNLIMITED_LAG, WATCHING_LAG, LagLimits
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.geometry import Geometry
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import FrameLoop
from rope_stream.pipeline.real_time import for_real_time, warm_up
from rope_stream.pipeline.shedding import WATCHING_PATIENCE_S, DropCounter
from rope_stream.pipeline.source import Source
from rope_stream.settings.schema import Settings


@contextmanager
def enhancing(
    source: Source,
    clip: Clip,
    settings: Settings,
    run_log: RunLog,
    lag: LagLimits,
    drops: DropCounter,
) -> Iterator[tuple[FrameLoop, Iterator[av.VideoFrame]]]:
    """Decoding runs ahead on a thread, and a file's enhancing on another. Leaving closes the clip.

    A camera drops the frames for which the caller is later than `lag` allows.
    """
    with Stages() as stages:
        try:
            settings = for_real_time(settings, run_log) if clip.is_live else settings
            loop = FrameLoop(
                FrameEnhancer.of(settings),
                clip,
                run_log,
                compares=settings.compare,
                lag=lag if clip.is_real_time else UNLIMITED_LAG,
                on_drop=drops.add,
            )
        except BaseException:
            clip.close()
            raise
        decoded = stages.start(source.read(clip, loop.enhancer.options))
        arrivals = stages.start(loop.run_file(decoded)) if source.files else loop.run(decoded)
        try:
            yield loop, (item.frame for item, _ in arrivals if item.frame)
        finally:
            clip.hang_up()


def read_arrays(
    source: Source, settings: Settings, run_log: RunLog, *, is_bgr: bool
) -> Generator[tuple[float, Array], None, None]:
    """Each with its time, and as a screen shows it."""
    if source.feed:
        warm_up(settings)
    clip, display = source.open(settings.for_reading, run_log), Display()
    drops = DropCounter(run_log, WATCHING_PATIENCE_S, "Use a smaller stream, or a quicker loop.")
    with enhancing(source, clip, settings, run_log, WATCHING_LAG, drops) as (loop, frames):
        geometry = Geometry.of(loop.shown)
        for frame in frames:
            bgr = display.render(frame, geometry, geometry.size)
            yield (
                clip.time_of(frame),
                bgr.copy() if is_bgr else cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB),
            )
    if clip.receiver and clip.is_live and (ending := clip.receiver.ending):
        run_log.notice(f"Lost {clip.name}: {ending}.")
