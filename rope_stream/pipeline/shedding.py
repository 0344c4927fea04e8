"""Keeping up with live sources: doing less to each frame, and taking turns at enhancing."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import av

from rope_stream.core.quota import count_enhancing_cores
from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import Workload
from rope_stream.engine.scene.schedule import SETTLING_FRAMES
from rope_stream.media.common.clip import Clip
from rope_stream.pipeline.enhancer import FrameEnhancer

RELATIVE_COSTS = {Workload.FULL: 1.0, Workload.NO_MOTION: 0.6, Workload.NO_DENOISING: 0.2}
"""Of a frame from a moving camera. They predict whether more work would fit."""
MAX_LOAD = 0.9
"""A frame's load is the time that it takes, over the time between two frames."""
STALL_LOAD = 3.0
"""No frame counts for more than this, so that a single stall sheds nothing."""
MAX_EXCESS = 3.0
"""Work is shed once the loads above MAX_LOAD add up to this."""
RESUMING_LOAD = 0.75
FIRST_WAIT_S, LONGEST_WAIT_S = 3.0, 300.0
"""The load is averaged this long before more work is tried. A failed try doubles the wait."""
SHEDDING_NOTICE = (
    "This source is too much for the machine, so the denoiser stops following motion, and stops "
    "altogether if it must, until there is room. A smaller stream gets the full picture."
)
WATCHING_PATIENCE_S = 3.0
"""What is only watched drops a burst of frames at any hiccup, such as a new connection."""
CAUGHT_UP_S = 2.0
"""After this long with no drop, the machine is keeping up again."""
ENCODING_REMEDY = "Use a smaller stream or --encoder-preset ultrafast."


class DropCounter:
    """Counts the frames of a live source that there was no time for."""

    def __init__(
        self, run_log: RunLog, patience_s: float = 0.0, remedy: str = ENCODING_REMEDY
    ) -> None:
        """It says so once frames have gone on being dropped for `patience_s`."""
        self._run_log, self._patience_s, self._remedy = run_log, patience_s, remedy
        self._first_s = self._last_s = -math.inf
        self.count = 0

    def add(self) -> None:
        self.count += 1
        now_s = time.monotonic()
        if now_s - self._last_s > CAUGHT_UP_S:
            self._first_s = now_s
        self._last_s = now_s
        if now_s - self._first_s >= self._patience_s:
            self._run_log.notice(
                f"The machine is not keeping up, so frames are dropped. {self._remedy}"
            )


class LoadShedder:
    """Chooses the workload from the frames' costs. Its clock is the source's."""

    def __init__(self) -> None:
        self.workload = Workload.FULL
        self._wait_s = FIRST_WAIT_S
        self._since_resuming_s = math.inf
        self._excess = self._busy_s = self._watched_s = 0.0

    def add(self, cost_s: float, interval_s: float) -> None:
        load = min(cost_s / interval_s, STALL_LOAD)
        self._excess = max(self._excess + load - MAX_LOAD, 0.0)
        self._busy_s += load * interval_s
        self._watched_s += interval_s
        self._since_resuming_s += interval_s
        if self._excess > MAX_EXCESS and self.workload < Workload.NO_DENOISING:
            self._shed()
        elif self._watched_s >= self._wait_s:
            self._resume_if_there_is_room()

    def _shed(self) -> None:
        if self._since_resuming_s < LONGEST_WAIT_S:
            self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
        else:
            self._wait_s = FIRST_WAIT_S
        self.workload = Workload(self.workload + 1)
        self._excess = self._busy_s = self._watched_s = 0.0

    def _resume_if_there_is_room(self) -> None:
        if self.workload > Workload.FULL:
            more = Workload(self.workload - 1)
            growth = RELATIVE_COSTS[more] / RELATIVE_COSTS[self.workload]
            if growth * self._busy_s / self._watched_s < RESUMING_LOAD:
                self.workload, self._since_resuming_s, self._excess = more, 0.0, 0.0
        self._busy_s = self._watched_s = 0.0


class Governor:
    """Times an enhancer's frames and sets its workload. A file always gets all the work."""

    def __init__(self, enhancer: FrameEnhancer, clip: Clip, run_log: RunLog) -> None:
        self._enhancer, self._run_log = enhancer, run_log
        self._can_shed = clip.is_live and enhancer.options.denoise != "off"
        self._shedder = LoadShedder()
        self._last_s, self._frames = math.inf, 0

    @contextmanager
    def timing(self, frame: av.VideoFrame, stands_for: int = 1) -> Iterator[None]:
        """Around all the work on a frame. It `stands_for` itself and those just dropped."""
        if not self._can_shed:
            yield
            return
        interval_s, self._last_s = (frame.time - self._last_s) / stands_for, frame.time
        started = time.monotonic()
        yield
        self._frames += 1
        # The first frames make the buffers and measure everything, so they say little of the rest.
        if interval_s > 0 and self._frames > SETTLING_FRAMES:
            self._shedder.add(time.monotonic() - started, interval_s)
        self._enhancer.workload = self._shedder.workload
        if self._shedder.workload > Workload.FULL:
            self._run_log.notice(SHEDDING_NOTICE)


MAX_WAIT_S = 0.25
"""So a camera that is stuck does not stop the others."""

_turns = threading.Semaphore(count_enhancing_cores())


@contextmanager
def taking_turn() -> Iterator[None]:
    """For the cameras of one process.

    NumPy lets go of Python's lock hundreds of times a frame. Threads that all wait for it then
    spend more time on handing it round than on their work.
    """
    has_turn = _turns.acquire(timeout=MAX_WAIT_S)
    try:
        yield
    finally:
        if has_turn:
            _turns.release()
