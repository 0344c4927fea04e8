"""Getting ready for real time: settings that can keep up, and kernels that are loaded."""

from collections.abc import Iterator

import av
import numpy as np

from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import Workload
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.settings.schema import Settings

WARM_UP_SHAPE = 96, 256
"""Just large enough to need every kernel."""


def for_real_time(settings: Settings, run_log: RunLog) -> Settings:
    if settings.analysis == "exact":
        run_log.notice("Exact analysis takes seconds a frame, so live video gets the fast one.")
    return settings.changed(analysis="fast")


def warm_up(settings: Settings) -> None:
    """Load or compile the kernels before a camera is opened, so that no frame waits for it."""
    for workload in (Workload.FULL, Workload.NO_DENOISING):
        enhancer = FrameEnhancer.of(settings.changed(analysis="fast"))
        enhancer.workload = workload
        for frame in _pan_over_a_night():
            enhancer.process(frame)


def _pan_over_a_night() -> Iterator[av.VideoFrame]:
    rows, columns = np.indices(WARM_UP_SHAPE)
    for shift in (0, 2, 4):
        grey = 25 + 15 * np.sin(rows / 3) * np.sin((columns + shift) / 4)
        yield av.VideoFrame.from_ndarray(grey.astype(np.uint8), "gray").reformat(format="yuv420p")
