"""The one loop in which frames are enhanced: for files, chunks, cameras and the preview."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import av

from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import Workload
from rope_stream.image.levels import Curve
from rope_stream.media.capture.pacing import UNLIMITED_LAG, Arrival, LagLimits, drop_late_frames
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.frames.compare import Comparison
from rope_stream.pipeline.enhancer import FrameEnhancer, noticing_fallback, process_with_notices
from rope_stream.pipeline.shedding import Governor, taking_turn


class Enhanced(NamedTuple):
    before: av.VideoFrame
    after: av.VideoFrame
    arrived: float
    curve: Curve
    workload: Workload
    unchanged: str
    """Why most frames so far were left nearly alone, if they were."""


@dataclass
class FrameLoop:
    enhancer: FrameEnhancer
    clip: Clip
    run_log: RunLog
    compares: bool = False
    """Whether each frame comes out beside its original."""
    on_frame: Callable[[Enhanced], None] = lambda enhanced: None
    lag: LagLimits = UNLIMITED_LAG
    on_drop: Callable[[], None] = lambda: None
    is_watched: bool = False
    """Whether to say soon why a picture is left alone. Otherwise the caller says so at the end."""

    def __post_init__(self) -> None:
        self._comparison = Comparison(self.clip) if self.compares else None
        self.shown = self._comparison.clip if self._comparison else self.clip
        """The clip as its frames come out."""
        self.restart(self.enhancer)

    def restart(self, enhancer: FrameEnhancer) -> None:
        self.enhancer, self._governor = enhancer, Governor(enhancer, self.clip, self.run_log)
        self._dropped = 0

    def note_dropped(self, frames: int) -> None:
        """Frames that never reached the loop, which the next one stands for."""
        self._dropped += frames

    def run(self, arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
        """A frame of a lead-in gives an empty item, so that the caller can stop meanwhile."""

        def drop() -> None:
            self.note_dropped(1)
            self.on_drop()

        for item, arrived in drop_late_frames(arrivals, self.lag, drop):
            if not item.frame:
                yield Arrival(item, arrived)
            elif item.is_lead_in:
                process_with_notices(self.enhancer, item.frame, self.run_log)
                self.enhancer.unchanged.reasons.clear()
                yield Arrival(Item(None, []), arrived)
            else:
                stands_for, self._dropped = 1 + self._dropped, 0
                # The wait for a slow encoder counts too, since less work here leaves it more time.
                with self._governor.timing(item.frame, stands_for):
                    yield Arrival(item._replace(frame=self._enhance(item.frame, arrived)), arrived)

    def run_file(self, arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
        """The same, but frames overlap and so come out a little late. None is dropped."""

        def is_plain(arrival: Arrival) -> bool:
            return bool(arrival.item.frame) and not arrival.item.is_lead_in

        for are_plain, stretch in itertools.groupby(arrivals, is_plain):
            run = self._overlap if are_plain else self.run
            yield from run(stretch)

    def _overlap(self, arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
        waiting: deque[Arrival] = deque()

        def take_frames() -> Iterator[av.VideoFrame]:
            for arrival in arrivals:
                assert arrival.item.frame
                waiting.append(arrival)
                yield arrival.item.frame

        results = self.enhancer.process_all(take_frames())
        while True:
            with noticing_fallback(self.enhancer, self.run_log):
                after = next(results, None)
            if not after:
                return
            item, arrived = waiting.popleft()
            assert item.frame
            yield Arrival(item._replace(frame=self._present(item.frame, after, arrived)), arrived)

    def _enhance(self, before: av.VideoFrame, arrived: float) -> av.VideoFrame:
        with taking_turn() if self.clip.is_live else nullcontext():
            after = process_with_notices(self.enhancer, before, self.run_log)
        return self._present(before, after, arrived)

    def _present(
        self, before: av.VideoFrame, after: av.VideoFrame, arrived: float
    ) -> av.VideoFrame:
        enhancer = self.enhancer
        if self.is_watched:
            enhancer.unchanged.explain_live(self.run_log)
        workload, reason = enhancer.workload, enhancer.unchanged.reason
        self.on_frame(Enhanced(before, after, arrived, enhancer.curve, workload, reason))
        return self._comparison.join(before, after) if self._comparison else after


def enhance_arrivals(
    enhancer: FrameEnhancer, clip: Clip, arrivals: Iterable[Arrival], run_log: RunLog
) -> Iterator[Enhanced]:
    """For frames that go to no encoder."""
    made: deque[Enhanced] = deque()
    for _ in FrameLoop(enhancer, clip, run_log, on_frame=made.append).run(arrivals):
        if made:
            yield made.popleft()
