"""The live runner as a preview needs it: it takes the newest frame, and obeys the viewers."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rope_stream.core.queues import Mailbox
from rope_stream.core.threads import Stages
from rope_stream.media.capture.pacing import WATCHING_LAG, Arrival, LagLimits, at_own_speed
from rope_stream.media.common.clip import Clip
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import FrameLoop
from rope_stream.pipeline.live.runner import LiveRunner, Pace
from rope_stream.viewer.preview.state import PreviewState

POLL_S = 0.03
SEEK_LEAD_IN_S = 0.5
"""Enough for the denoiser to settle. More would hold up playing after a seek."""
NEWEST_ONLY = Pace(LagLimits(math.inf, math.inf, WATCHING_LAG.max_decode_lag_s), plays_files=True)
"""No frame is dropped for being late, since only the newest ever waits."""


class _Waiting(NamedTuple):
    arrival: Arrival
    missed: int = 0
    """Frames that it has replaced."""


def _merge(old: _Waiting, new: _Waiting) -> _Waiting:
    """The newest frame, with the packets of both."""
    item, arrived = new.arrival if new.arrival.item.frame else old.arrival
    item = item._replace(packets=old.arrival.item.packets + new.arrival.item.packets)
    is_replaced = old.arrival.item.frame and new.arrival.item.frame
    return _Waiting(Arrival(item, arrived), old.missed + 1 if is_replaced else old.missed)


@dataclass(kw_only=True)
class Player(LiveRunner):
    state: PreviewState
    stop: threading.Event

    def supply(
        self, loop: FrameLoop, stages: Stages, is_over: threading.Event
    ) -> Iterator[Arrival]:
        state, clip, skipped = self.state, loop.clip, 0
        yield from self.source.read_lead_in(clip.options, SEEK_LEAD_IN_S)
        inbox, is_read = Mailbox(_merge), threading.Event()
        reading = stages.start(self._read(clip, inbox, is_over, is_read))
        while not (self.stop.is_set() or is_over.is_set()):
            if state.resume_at_s is not None and not state.is_paused:
                return
            was_read, waiting = is_read.is_set(), inbox.take(POLL_S)
            # Another crop needs the file opened again, which is then on its way.
            if (wanted := state.settings) is not self.settings and wanted.crop == clip.options.crop:
                # A new enhancer has no history, so the change shows in the very next frame.
                self.settings = wanted
                loop.restart(FrameEnhancer.of(wanted))
            if waiting:
                self.drops.count += waiting.missed
                loop.note_dropped(waiting.missed + clip.skipped - skipped)
                skipped = clip.skipped
                yield waiting.arrival
            elif was_read:
                next(reading, None)  # Raises whatever ended it.
                return

    def _read(
        self,
        clip: Clip,
        inbox: Mailbox[_Waiting],
        is_over: threading.Event,
        is_read: threading.Event,
    ) -> Iterator[None]:
        state, skipped = self.state, 0
        try:
            for arrival in at_own_speed(
                clip, is_over, lambda: state.is_paused and not clip.is_live
            ):
                state.received += (1 if arrival.item.frame else 0) + clip.skipped - skipped
                skipped = clip.skipped
                inbox.put(_Waiting(arrival))
        finally:
            is_read.set()
        yield
