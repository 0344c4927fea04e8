"""A job, and how a worker on this machine or another does it.

A worker writes only inside a staging folder. Whoever runs the jobs gives the results their names,
so a worker that dies, or does a job a second time, can harm nothing.
"""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rope_stream.core.errors import OutputError, RopeStreamError, describe_failure
from rope_stream.core.memory import release_memory
from rope_stream.core.run_log import Progress, ignore_progress
from rope_stream.core.staging import Staging
from rope_stream.settings.schema import Settings

PROGRESS = "progress"
PROGRESS_S = 1.0


class Workspace(NamedTuple):
    """What one attempt at a job has to itself."""

    staging: Staging
    on_progress: Progress


class Job(NamedTuple):
    run: Callable[[str, Settings, Workspace], Any]
    """It gets the source's name. Both it and what it returns are pickled."""
    source: str
    weight: int
    """Its share of the progress, in any unit that all the jobs have. 0 if that is not known."""


class Split(NamedTuple):
    """What a job on a worker returns to have smaller ones done first."""

    parts: list[Job]
    """They share what is left of its weight."""
    then: Job
    """It runs once they have all succeeded, and its outcome is the first job's."""
    done_share: float = 0.0
    """Of the first job's weight."""
    said: tuple[str, ...] = ()
    """Lines for the user."""


class Order(NamedTuple):
    """A job as it is sent to a worker."""

    job: Job
    settings: Settings
    staging: Staging | None
    """Its folder is this order's own, and the worker makes it. None if the job writes nothing."""


NO_STAGING = Staging(Path(), Path())


def perform(order: Order) -> Any:
    """What the job returns, or else the RopeStreamError that it came to."""
    job = order.job
    try:
        return job.run(job.source, order.settings, _make_workspace(order.staging))
    except RopeStreamError as error:
        return error
    except MemoryError:
        return RopeStreamError("There is not enough memory. Use fewer --jobs.")
    except OSError as error:
        return RopeStreamError(describe_failure(error))
    except Exception as error:  # Whatever one file sets off, the rest are still to be done.
        return RopeStreamError(f"{describe_failure(error)} Try it alone.")
    finally:
        release_memory()


def _make_workspace(staging: Staging | None) -> Workspace:
    if not staging:
        return Workspace(NO_STAGING, ignore_progress)
    staging.folder.mkdir(exist_ok=True)
    (attempt := staging.folder / secrets.token_hex(4)).mkdir()
    told = time.monotonic()

    def tell(done: int, total: int | None) -> None:
        """Through a file, since the disk is what all machines share."""
        nonlocal told
        if time.monotonic() - told > PROGRESS_S:
            told = time.monotonic()
            if not attempt.exists():
                raise OutputError("The run has stopped.")
            with suppress(OSError):
                attempt.with_name(PROGRESS).write_text(str(min(done / total, 1) if total else 0))

    return Workspace(staging._replace(folder=attempt), tell)


def read_progress(folder: Path) -> float:
    """From 0 to 1, of the order that has this folder."""
    with suppress(OSError, ValueError):
        return float((folder / PROGRESS).read_text())
    return 0.0
