"""Recording what a preview enhances, on a thread of its own so that the picture never waits."""

import queue
import threading
from collections.abc import Callable
from contextlib import ExitStack

from rope_stream.core.errors import RopeStreamError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.encode.writer import Writer
from rope_stream.media.output.destination import Destination
from rope_stream.settings.schema import Settings

MAX_WAITING_FRAMES = 30


class PreviewRecorder:
    def __init__(self, clip: Clip, name: str, settings: Settings, run_log: RunLog) -> None:
        with ExitStack() as on_failure:
            destination = Destination(name, overwrite=settings.overwrite)
            self._destination = on_failure.enter_context(destination)
            self._writer = Writer(clip, destination, settings, run_log, is_live=True)
            self._cleanup = on_failure.pop_all()
        self._queue: queue.SimpleQueue[Item | None] = queue.SimpleQueue()
        self._frames_given = self._frames_taken = 0
        self.dropped = 0
        self.failure: RopeStreamError | None = None
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)
        self._thread.start()

    def add(self, item: Item) -> None:
        if item.frame and self._frames_given - self._frames_taken >= MAX_WAITING_FRAMES:
            self.dropped += 1
            item = Item(None, item.packets)
        self._frames_given += item.frame is not None
        self._queue.put(item)

    def finish(self, log: Callable[[str], None]) -> None:
        self._queue.put(None)
        self._thread.join()
        with self._cleanup:
            if self.failure:
                kept = self._destination.keep_as_partial()
                raise type(self.failure)(f"{self.failure} What was recorded is in {kept}.")
            self._destination.publish()
        dropped = f", {self.dropped} dropped for want of time" * bool(self.dropped)
        log(f"Wrote {self._destination.name}: {self._writer.frames} frames{dropped}.")

    def _run(self) -> None:
        try:
            try:
                for item in iter(self._queue.get, None):
                    self._writer.add(item)
                    self._frames_taken += item.frame is not None
            finally:
                self._writer.finish()
        except RopeStreamError as error:
            self.failure = error
