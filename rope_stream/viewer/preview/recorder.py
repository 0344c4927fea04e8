"""Recording what a preview enhances, on a thread of its own so that the picture never waits."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rope_stream.core.errors import OutputError, RopeStreamError, describe_failure
from rope_stream.core.queues import WritingThread
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.common.paths import exists, numbered_names
from rope_stream.media.write.destination import Destination
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.live.runner import Add
from rope_stream.settings.schema import Settings

MAX_WAITING_ITEMS = 30


class PreviewRecorder:
    """Each connection gets a file, since its tracks and clock may differ from the last."""

    def __init__(self, output: str, settings: Settings, run_log: RunLog) -> None:
        later = itertools.islice(numbered_names(Path(output)), 1, None)
        self._names = itertools.chain([output], (str(name) for name in later if not exists(name)))
        self._wanted, self._overwrite = settings.for_writing, settings.overwrite
        self._run_log = run_log

    @contextmanager
    def receiving(self, clip: Clip) -> Iterator[Add]:
        """As a sink."""
        with Destination(next(self._names), [clip.name], overwrite=self._overwrite) as destination:
            writer = Writer(clip, destination, self._wanted, self._run_log, is_live=True)
            thread, self._dropped = WritingThread(partial(_write, writer), MAX_WAITING_ITEMS), 0
            try:
                yield partial(self._add, thread)
            finally:
                self._finish(thread, writer, destination)

    def _add(self, thread: WritingThread[Item], arrival: Arrival) -> None:
        """A frame is dropped if the writer is behind, but never its sound."""
        if thread.failure:
            raise thread.failure
        item = arrival.item
        if item.frame and not thread.can_take():
            self._dropped += 1
            item = Item(None, item.packets)
        if item.frame or item.packets:
            thread.put(item)

    def _finish(
        self, thread: WritingThread[Item], writer: Writer, destination: Destination
    ) -> None:
        try:
            thread.close()
        except Exception as error:
            kind = type(error) if isinstance(error, RopeStreamError) else OutputError
            kept = destination.keep_as_partial()
            raise kind(f"{describe_failure(error)} What was recorded is in {kept}.") from None
        destination.publish()
        dropped = f", {self._dropped} dropped for want of time" if self._dropped else ""
        self._run_log.tell(f"Wrote {destination.name}: {writer.frames} frames{dropped}.")


def _write(writer: Writer, items: Iterator[Item]) -> None:
    try:
        for item in items:
            writer.add(item)
    finally:
        writer.finish()
