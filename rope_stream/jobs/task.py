"""One file's or one chunk's work, as it runs in a worker on this machine or another.

A worker writes only inside the batch's staging folder. The batch alone gives results their names,
so a worker that dies, or does a file a second time, can harm nothing.
"""

import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from rope_stream.core.errors import (
    BackendError,
    OutputError,
    RopeStreamError,
    SettingsError,
    describe_failure,
    first_line,
)
from rope_stream.core.memory import release_memory
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.summary import Summary
from rope_stream.media.common.paths import hash_file
from rope_stream.settings.schema import Settings

if TYPE_CHECKING:
    from rope_stream.pipeline.chunks.enhancing import ChunkJob

PROGRESS = "progress"
REPORT = "report.json"
PROGRESS_S = 1.0


class Job(Protocol):
    """Work on a part of a file, such as a chunk."""

    def run(self, source: str, settings: Settings, room: Path, on_progress: Progress) -> Any:
        """`room` is a folder of this attempt's own."""


@dataclass(frozen=True)
class Task:
    source: Path
    staging: Path | None
    """This task's own folder, which the worker makes. None for a job that writes nothing."""
    settings: Settings
    shown_as: Path
    """What a message calls the place where the task writes."""
    chunks: Path | None = None
    """For a whole file: where its chunks are kept, if it turns out to be long."""
    job: Job | None = None
    """In place of enhancing the whole file."""


@dataclass(frozen=True)
class Outcome:
    summary: Summary | None = None
    sha256: str = ""
    failure: str = ""
    fatal: type[RopeStreamError] | None = None
    """Set if every other file would fail in the same way."""
    jobs: "tuple[ChunkJob, ...]" = ()
    """Chunks that must be made first. The same task then joins them."""
    reused_share: float = 0.0
    said: tuple[str, ...] = ()
    result: Any = None
    """What a job returned."""


class _ChunksNeededError(Exception):
    def __init__(self, jobs: "list[ChunkJob]") -> None:
        self.jobs = tuple(jobs)


class _Deferring:
    """A worker has no workers of its own, so it hands the missing chunks back to the batch."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @contextmanager
    def hold_folder(self, output: str) -> Iterator[Path]:
        self._folder.mkdir(parents=True, exist_ok=True)
        yield self._folder

    def make(self, jobs: "list[ChunkJob]", scratch: Path, on_frames: Callable[[int], None]) -> None:
        raise _ChunksNeededError(jobs)


def perform(task: Task) -> Outcome:
    try:
        return _work(task)
    except RopeStreamError as error:
        is_fatal = type(error) in (SettingsError, BackendError)
        return Outcome(
            failure=_without_staging(str(error), task), fatal=type(error) if is_fatal else None
        )
    except MemoryError:
        return Outcome(failure="There is not enough memory. Use fewer --jobs.")
    except OSError as error:
        return Outcome(failure=describe_failure(error))
    except Exception as error:  # Whatever one file sets off, the rest are still to be done.
        cause = _without_staging(first_line(error), task)
        return Outcome(failure=f"{type(error).__name__}: {cause}. Try it alone.")
    finally:
        release_memory()


def _without_staging(message: str, task: Task) -> str:
    """Names the output folder in place of the staging folder, which means nothing to the user."""
    if not task.staging:
        return message
    staging = re.escape(str(task.staging)) + r"([/\\][0-9a-f]{8})?"
    return re.sub(staging, lambda _: str(task.shown_as), message)


def read_progress(task: Task) -> float:
    with suppress(OSError, ValueError):
        return float((task.staging / PROGRESS).read_text()) if task.staging else 0.0
    return 0.0


def _work(task: Task) -> Outcome:
    from rope_stream.pipeline.video import enhance_one

    if task.job and not task.staging:
        return Outcome(
            result=task.job.run(str(task.source), task.settings, Path(), lambda *_: None)
        )
    assert task.staging
    task.staging.mkdir(exist_ok=True)
    attempt = task.staging / secrets.token_hex(4)
    attempt.mkdir()
    told, fraction = time.monotonic(), 0.0

    def tell(done: int, total: int | None) -> None:
        """Report progress through a file, since the disk is what all machines share."""
        nonlocal told, fraction
        fraction = min(done / total, 1) if total else 0
        if time.monotonic() - told > PROGRESS_S:
            told = time.monotonic()
            if not attempt.exists():
                raise OutputError("The batch has stopped.")
            with suppress(OSError):
                attempt.with_name(PROGRESS).write_text(str(fraction))

    if task.job:
        return Outcome(result=task.job.run(str(task.source), task.settings, attempt, tell))
    settings = replace(task.settings, report=task.settings.report and str(attempt / REPORT))
    said: list[str] = []
    run_log, maker = RunLog(said.append), _Deferring(task.chunks) if task.chunks else None
    try:
        summary = enhance_one([str(task.source)], str(attempt), settings, run_log, tell, maker)
    except _ChunksNeededError as needed:
        events = tuple(line for line in said if line not in run_log.notices)
        return Outcome(jobs=needed.jobs, reused_share=fraction, said=events)
    return Outcome(summary, hash_file(summary.output))
