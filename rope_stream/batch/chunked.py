"""Workers and a folder for the chunks of one long file that is not part of a batch."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rope_stream.core.errors import OutputError
from rope_stream.pipeline.chunks.enhancing import ChunkJob
from rope_stream.pipeline.chunks.folder import SUFFIX
from rope_stream.settings.schema import Settings

MAX_NAME = 48


def folder_for(output: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(output.name)).hexdigest()[:8]
    name = output.name if len(output.name) <= MAX_NAME else f"{output.name[:MAX_NAME]}.{digest}"
    return output.with_name(f".{name}.chunks")


class ChunkWorkers:
    def __init__(self, source: str, settings: Settings, say: Callable[[str], None]) -> None:
        self._source, self._settings, self._say = source, settings, say

    @contextmanager
    def hold_folder(self, output: str) -> Iterator[Path]:
        import filelock  # With the workers, it is loaded only for a file that needs it.

        self._output = Path(os.path.realpath(output))
        folder = folder_for(self._output)
        folder.mkdir(exist_ok=True)
        lock = filelock.FileLock(folder / "lock")
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise OutputError(
                f"Another run is writing {output}. Wait for it, or stop it."
            ) from None
        try:
            yield folder
        finally:
            lock.release()
            if not any(folder.glob(f"*{SUFFIX}")):
                shutil.rmtree(folder, ignore_errors=True)

    def make(self, jobs: list[ChunkJob], scratch: Path, on_frames: Callable[[int], None]) -> None:
        from rope_stream.jobs.dispatch import Dispatcher

        source, failures = Path(os.path.realpath(self._source)), []
        (staging := scratch / secrets.token_hex(4)).mkdir()
        sizes = {source: source.stat().st_size}
        with closing(
            Dispatcher(self._settings, sizes, staging, self._output, self._say)
        ) as dispatcher:
            for job in jobs:
                dispatcher.submit(source, job.chunk.frames, job=job)
            # After a failure the rest are still made, so that the next run has less to do.
            for _, outcome in dispatcher.outcomes(lambda frames: on_frames(int(frames))):
                failures += [outcome.failure] * bool(outcome.failure)
        if failures:
            raise OutputError(failures[0])
