"""Recording what a preview enhances, on a thread of its own so that the picture never waits."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

from rope_stream.core.errors import OutputError, RopeStreamError, describe_failure
from rope_stream.core.queues import WritingThread
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.write.destination import Destination
from rope_stream.media.write.writer import Writer
from rope_stream.settings.schema import Settings

MAX_WAITING_ITEMS = 30


class PreviewRecorder:
    def __init__(self, clip: Clip, name: str, settings: Settings, run_log: RunLog) -> None:
        with ExitStack() as on_failure:
            destination = Destination(name, [clip.name], overwrite=settings.overwrite)
            self._destination = on_failure.enter_context(destination)
            self._writer = Writer(clip, destination, settings, run_log, is_live=True)
            self._cleanup = on_failure.pop_all()
        self._dropped = 0
        self._sink = WritingThread(self._write, MAX_WAITING_ITEMS)

    @property
    def has_failed(self) -> bool:
        return self._sink.failure is not None

    def add(self, item: Item) -> None:
        """A frame is dropped if the writer is behind, but never its sound."""
        if item.frame and not self._sink.has_room():
            self._dropped += 1
            item = Item(None, item.packets)
        if item.frame or item.packets:
            self._sink.put(item)

    def finish(self, log: Callable[[str], None]) -> None:
        with self._cleanup:
            try:
                self._sink.close()
            except Exception as error:
                kind = type(error) if isinstance(error, RopeStreamError) else OutputError
                kept = self._destination.keep_as_partial()
                raise kind(f"{describe_failure(error)} What was recorded is in {kept}.") from None
            self._destination.publish()
        dropped = f", {self._dropped} dropped for want of time" if self._dropped else ""
        log(f"Wrote {self._destination.name}: {self._writer.frames} frames{dropped}.")

    def _write(self, items: Iterator[Item]) -> None:
        try:
            for item in items:
                self._writer.add(item)
        finally:
            self._writer.finish()
