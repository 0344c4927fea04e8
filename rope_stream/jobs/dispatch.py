"""Handing tasks to workers, here or on a cluster, and following them to their outcomes."""

import itertools
import queue
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

from rope_stream.core.errors import BackendError, first_line
from rope_stream.jobs.cluster import Cluster
from rope_stream.jobs.local import LocalWorkers
from rope_stream.jobs.task import Job, Outcome, Task, read_progress
from rope_stream.settings.schema import Settings

TICK_S = 0.5


def start_workers(
    settings: Settings,
    sizes: dict[Path, int],
    staging: Path | None,
    shown_as: Path,
    say: Callable[[str], None],
) -> Cluster | LocalWorkers:
    """`sizes` has each input's size, by which a cluster's workers are checked."""
    if settings.scheduler:
        return Cluster(settings.scheduler, sizes, staging, shown_as, say)
    return LocalWorkers(settings)


class Dispatcher:
    def __init__(
        self,
        settings: Settings,
        sizes: dict[Path, int],
        staging: Path | None,
        shown_as: Path,
        say: Callable[[str], None],
    ) -> None:
        self._workers = start_workers(settings, sizes, staging, shown_as, say)
        self._settings = replace(settings, jobs=None, scheduler=None, overwrite=False)
        self._staging, self._shown_as = staging, shown_as
        self._numbers = itertools.count()
        self._arrivals: queue.SimpleQueue[tuple[str, Future[Outcome]]] = queue.SimpleQueue()
        self._waiting: dict[str, tuple[Task, float]] = {}
        self.done = 0.0
        """The weights of the tasks that have ended."""

    def submit(
        self,
        source: Path,
        weight: float,
        *,
        chunks: Path | None = None,
        job: Job | None = None,
    ) -> None:
        name = str(next(self._numbers))
        staging = self._staging / name if self._staging else None
        task = Task(source, staging, self._settings, self._shown_as, chunks, job)
        self._waiting[name] = task, weight
        self._workers.submit(task).add_done_callback(
            lambda future: self._arrivals.put((name, future))
        )

    def outcomes(self, on_progress: Callable[[float], None]) -> Iterator[tuple[Task, Outcome]]:
        """Until no task is left, including those submitted meanwhile. Progress is in weights."""
        while self._waiting:
            self._workers.watch()
            folders = self._staging.iterdir() if self._staging else ()
            begun = (self._waiting.get(path.name) for path in folders)
            on_progress(
                self.done
                + sum(weight * read_progress(task) for task, weight in filter(None, begun))
            )
            try:
                name, future = self._arrivals.get(timeout=TICK_S)
            except queue.Empty:
                continue
            (task, weight), outcome = self._waiting.pop(name), _outcome_of(future)
            if outcome.fatal:
                raise outcome.fatal(outcome.failure)
            self.done += weight * (outcome.reused_share if outcome.jobs else 1)
            yield task, outcome
            if task.staging:
                shutil.rmtree(task.staging, ignore_errors=True)

    def close(self) -> None:
        self._workers.close()


def _outcome_of(future: Future[Outcome]) -> Outcome:
    if future.cancelled():
        return Outcome(failure="The cluster dropped the work. Run this again.", fatal=BackendError)
    if error := future.exception():
        return Outcome(failure=f"No worker could finish it ({first_line(error)}). Try it alone.")
    return future.result()
