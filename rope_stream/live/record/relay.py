"""A camera's restream, on its own thread, so that a slow server never holds up the recording."""

import queue
import threading
from contextlib import suppress

from rope_stream.core.errors import first_line
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.decode.timeline import copy_packet
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays
from rope_stream.pipeline.restream import Sender

MAX_WAITING_ITEMS = 15
POLL_S = 0.05
HANG_UP_S = 1.0


class Relay:
    """For one connection to the camera."""

    def __init__(self, sender: Sender, clip: Clip, run_log: RunLog, busy: threading.Lock) -> None:
        """`busy` is held while the sender is in use, as an earlier relay may be stuck in it."""
        self._sender, self._clip, self._run_log, self._busy = sender, clip, run_log, busy
        self._queue: queue.Queue[Item] = queue.Queue(MAX_WAITING_ITEMS)
        self._is_closing = threading.Event()
        self.has_failed = False
        self._thread = threading.Thread(target=self._run, name="rope-stream relay", daemon=True)
        self._thread.start()

    def add(self, item: Item) -> None:
        """Takes a copy, since the recording changes the times of what it writes."""
        if self.has_failed or (self._queue.full() and self._clip.is_real_time):
            return
        frame = item.frame and frame_from_planes(plane_arrays(item.frame), item.frame)
        with suppress(queue.Full):
            self._queue.put(Item(frame, [*map(copy_packet, item.packets)]), timeout=POLL_S)

    def close(self) -> None:
        self._is_closing.set()
        self._thread.join(HANG_UP_S)

    def _run(self) -> None:
        with self._busy:
            try:
                while not self._is_closing.is_set():
                    with suppress(queue.Empty):
                        self._sender.send(self._clip, self._queue.get(timeout=POLL_S))
            except Exception as error:  # The recording matters more.
                self.has_failed = True
                self._run_log.tell(f"The restream has stopped. {first_line(error)}.")
            finally:
                self._sender.hang_up()
