"""One file's work, as it runs in a worker on this machine or another.

A worker writes only inside the batch's staging folder. The batch alone gives results their names,
so a worker that dies, or does a file a second time, can harm nothing.
"""

import re
import secrets
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from rope_stream.core.errors import (
    BackendError,
    OutputError,
    RopeStreamError,
    SettingsError,
    first_line,
)
from rope_stream.core.memory import release_memory
from rope_stream.core.summary import Summary
from rope_stream.media.common.paths import hash_file
from rope_stream.settings.schema import Settings

PROGRESS = "progress"
REPORT = "report.json"
PROGRESS_S = 1.0


@dataclass(frozen=True)
class Task:
    source: Path
    staging: Path
    """This file's own folder, which the worker makes."""
    settings: Settings


@dataclass(frozen=True)
class Outcome:
    summary: Summary | None = None
    sha256: str = ""
    failure: str = ""
    fatal: type[RopeStreamError] | None = None
    """Set if every other file would fail in the same way."""


def perform(task: Task) -> Outcome:
    try:
        summary = _enhance(task)
        return Outcome(summary, hash_file(summary.output))
    except RopeStreamError as error:
        is_fatal = type(error) in (SettingsError, BackendError)
        return Outcome(
            failure=_without_staging(str(error), task), fatal=type(error) if is_fatal else None
        )
    except MemoryError:
        return Outcome(failure="There is not enough memory. Use fewer --jobs.")
    except Exception as error:  # Whatever one file sets off, the rest are still to be done.
        cause = _without_staging(first_line(error), task)
        return Outcome(failure=f"{type(error).__name__}: {cause}. Try it alone.")
    finally:
        release_memory()


def _without_staging(message: str, task: Task) -> str:
    """Names the output folder in place of the staging folder, which means nothing to the user."""
    staging = re.escape(str(task.staging)) + r"([/\\][0-9a-f]{8})?"
    return re.sub(staging, lambda _: str(task.staging.parents[3]), message)


def read_progress(task: Task) -> float:
    with suppress(OSError, ValueError):
        return float((task.staging / PROGRESS).read_text())
    return 0.0


def _enhance(task: Task) -> Summary:
    from rope_stream.pipeline.video import enhance_video

    task.staging.mkdir(exist_ok=True)
    attempt = task.staging / secrets.token_hex(4)
    attempt.mkdir()
    told = time.monotonic()

    def tell(done: int, total: int | None) -> None:
        """Report progress through a file, since the disk is what all machines share."""
        nonlocal told
        if time.monotonic() - told > PROGRESS_S:
            told = time.monotonic()
            if not attempt.exists():
                raise OutputError("The batch has stopped.")
            with suppress(OSError):
                (task.staging / PROGRESS).write_text(str(min(done / total, 1) if total else 0))

    settings = replace(task.settings, report=task.settings.report and str(attempt / REPORT))
    return enhance_video(task.source, attempt, on_progress=tell, **asdict(settings))
