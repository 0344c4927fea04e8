"""A camera's restream, on its own thread, so that a slow server never holds up the recording."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from rope_stream.core.errors import OutputError, first_line
from rope_stream.core.queues import WritingThread
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays
from rope_stream.media.read.timeline import copy_packet
from rope_stream.pipeline.live.runner import Add
from rope_stream.pipeline.live.sender import Sender

MAX_WAITING_ITEMS = 15
WAIT_S = 0.05
HANG_UP_S = 1.0


class Relay:
    def __init__(self, sender: Sender, run_log: RunLog, *, is_alone: bool) -> None:
        """It `is_alone` if nothing is recorded beside it."""
        self._sender, self._run_log, self._is_alone = sender, run_log, is_alone
        self._busy = threading.Lock()
        """Held while the sender is in use, as the last connection's thread may be stuck in it."""
        self._has_failed = False
        """A password that never worked is not tried again."""

    @contextmanager
    def receiving(self, clip: Clip) -> Iterator[Add]:
        """As a sink. It must come before the recording, which changes the times of its items."""
        thread = WritingThread(partial(self._send, clip), MAX_WAITING_ITEMS)

        def add(arrival: Arrival) -> None:
            if self._has_failed and self._is_alone:
                raise OutputError("Its restream has failed, and nothing is recorded.")
            if not self._has_failed and thread.can_take(0 if clip.is_real_time else WAIT_S):
                thread.put(arrival._replace(item=_copy(arrival.item)))

        try:
            yield add
        finally:
            with suppress(Exception):  # It has been told already, and the recording matters more.
                thread.close(HANG_UP_S)

    def _send(self, clip: Clip, arrivals: Iterator[Arrival]) -> None:
        with self._busy, self._sender.receiving(clip) as add:
            try:
                for arrival in arrivals:
                    add(arrival)
            except Exception as error:
                self._run_log.tell(f"The restream has stopped. {first_line(error)}.")
                self._has_failed = True
                raise


def _copy(item: Item) -> Item:
    frame = item.frame and frame_from_planes(plane_arrays(item.frame), item.frame)
    return Item(frame, [*map(copy_packet, item.packets)])
