"""A camera's restream, on its own thread, so that a slow server never holds up the recording."""

import threading
from collections.abc import Iterator
from contextlib import suppress

from rope_stream.core.errors import first_line
from rope_stream.core.queues import WritingThread
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays
from rope_stream.media.read.timeline import copy_packet
from rope_stream.pipeline.live.restream import Sender

MAX_WAITING_ITEMS = 15
WAIT_S = 0.05
HANG_UP_S = 1.0


class Relay:
    """For one connection to the camera."""

    def __init__(self, sender: Sender, clip: Clip, run_log: RunLog, busy: threading.Lock) -> None:
        """`busy` is held while the sender is in use, as an earlier relay may be stuck in it."""
        self._sender, self._clip, self._run_log, self._busy = sender, clip, run_log, busy
        self._sink = WritingThread(self._send, MAX_WAITING_ITEMS)

    @property
    def has_failed(self) -> bool:
        return self._sink.failure is not None

    def add(self, item: Item) -> None:
        """Takes a copy, since the recording changes the times of what it writes."""
        if not self.has_failed and self._sink.has_room(0 if self._clip.is_real_time else WAIT_S):
            frame = item.frame and frame_from_planes(plane_arrays(item.frame), item.frame)
            self._sink.put(Item(frame, [*map(copy_packet, item.packets)]))

    def close(self) -> None:
        with suppress(Exception):  # It has been told already, and the recording matters more.
            self._sink.close(HANG_UP_S)

    def _send(self, items: Iterator[Item]) -> None:
        with self._busy:
            try:
                for item in items:
                    self._sender.send(self._clip, item)
            except Exception as error:
                self._run_log.tell(f"The restream has stopped. {first_line(error)}.")
                raise
            finally:
                self._sender.hang_up()
