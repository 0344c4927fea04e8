"""Handing jobs to workers, here or on a cluster, and following them to their outcomes."""

import itertools
import os
import queue
import shutil
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rope_stream.core.errors import (
    BackendError,
    InputError,
    RopeStreamError,
    SettingsError,
    first_line,
)
from rope_stream.core.run_log import Progress
from rope_stream.core.staging import Staging
from rope_stream.jobs.cluster import Cluster
from rope_stream.jobs.job import NO_STAGING, Job, Order, Split, Workspace, read_progress
from rope_stream.jobs.local import LocalWorkers
from rope_stream.settings.schema import Settings

TICK_S = 0.5
FATAL_ERRORS = (SettingsError, BackendError)
"""Every other job would fail in the same way. That is not true of their subclasses."""


class Outcome(NamedTuple):
    number: int
    """The job's place in the list."""
    value: Any = None
    error: RopeStreamError | None = None


def run_jobs(
    jobs: Sequence[Job],
    settings: Settings,
    staging: Staging | None,
    say: Callable[[str], None],
    on_progress: Progress,
    *,
    needs_workers: bool = True,
) -> Generator[Outcome, None, None]:
    """Each job's outcome, as it ends. Its files last until the next one is asked for.

    Unless it `needs_workers`, as to outlive a crash, jobs that cannot run side by side run in this
    process. Progress is in the jobs' weights.
    """
    if not jobs:
        return
    if not (needs_workers or settings.scheduler or (len(jobs) > 1 and settings.jobs != 1)):
        yield from _run_here(jobs, settings, staging or NO_STAGING, on_progress)
        return
    with closing(start_workers(jobs, settings, staging, say)) as workers:
        yield from _Dispatcher(workers, settings, staging, say).run(jobs, on_progress)


def start_workers(
    jobs: Sequence[Job], settings: Settings, staging: Staging | None, say: Callable[[str], None]
) -> Cluster | LocalWorkers:
    if not settings.scheduler:
        return LocalWorkers(settings)
    paths = {Path(os.path.realpath(job.source)) for job in jobs}
    sizes = {str(path): path.stat().st_size for path in paths if path.exists()}
    return Cluster(settings.scheduler, sizes, staging, say)


def _run_here(
    jobs: Sequence[Job], settings: Settings, staging: Staging, on_progress: Progress
) -> Iterator[Outcome]:
    total, before = sum(job.weight for job in jobs) or None, 0

    def tell(done: int, expected: int | None) -> None:
        share = done * job.weight // expected if expected and job.weight else done
        on_progress(before + share, total)

    for number, job in enumerate(jobs):
        try:
            outcome = Outcome(number, job.run(job.source, settings, Workspace(staging, tell)))
        except InputError as error:
            outcome = Outcome(number, error=error)
        before += job.weight
        yield outcome


@dataclass
class _Parts:
    """Those of a job that has split."""

    left: int
    then: Job
    error: RopeStreamError | None = None


class _Sent(NamedTuple):
    number: int
    job: Job
    weight: float
    parts: _Parts | None
    """Those that it is one of."""


class _Dispatcher:
    def __init__(
        self,
        workers: Cluster | LocalWorkers,
        settings: Settings,
        staging: Staging | None,
        say: Callable[[str], None],
    ) -> None:
        self._workers, self._staging, self._say = workers, staging, say
        self._settings = settings.changed(jobs=None, scheduler=None, overwrite=False)
        self._names = map(str, itertools.count())
        self._sent: dict[str, _Sent] = {}
        self._ended: queue.SimpleQueue[tuple[str, Future[Any]]] = queue.SimpleQueue()
        self._done = 0.0
        """The weights of the jobs that have ended."""

    def run(self, jobs: Sequence[Job], on_progress: Progress) -> Iterator[Outcome]:
        weights = [max(job.weight, 1) for job in jobs]
        for number, job in enumerate(jobs):
            self._send(_Sent(number, job, weights[number], None))
        total = sum(weights)
        while self._sent:
            self._workers.watch()
            on_progress(min(int(self._done + self._weigh_running()), total), total)
            try:
                name, future = self._ended.get(timeout=TICK_S)
            except queue.Empty:
                continue
            if outcome := self._settle(self._sent.pop(name), _take_result(future)):
                yield outcome
            if self._staging:
                shutil.rmtree(self._staging.folder / name, ignore_errors=True)

    def _send(self, sent: _Sent) -> None:
        name, staging = next(self._names), self._staging
        own = staging._replace(folder=staging.folder / name) if staging else None
        # A worker on another machine has another working folder.
        job = sent.job._replace(source=os.path.realpath(sent.job.source))
        self._sent[name] = sent
        future = self._workers.submit(Order(job, self._settings, own))
        future.add_done_callback(lambda ended: self._ended.put((name, ended)))

    def _weigh_running(self) -> float:
        folders = self._staging.folder.iterdir() if self._staging else ()
        return sum(
            self._sent[folder.name].weight * read_progress(folder)
            for folder in folders
            if folder.name in self._sent
        )

    def _settle(self, sent: _Sent, result: Any) -> Outcome | None:
        """None if more must run before its job has an outcome."""
        if isinstance(result, Split):
            self._split(sent, result)
            return None
        self._done += sent.weight
        error = result if isinstance(result, RopeStreamError) else None
        if error and type(error) in FATAL_ERRORS:
            raise error
        if not (parts := sent.parts):
            return Outcome(sent.number, None if error else result, error)
        # After a failure the rest are still done, so that the next run has less to do.
        parts.left, parts.error = parts.left - 1, parts.error or error
        if parts.left:
            return None
        if parts.error:
            return Outcome(sent.number, error=parts.error)
        self._send(_Sent(sent.number, parts.then, 0, None))
        return None

    def _split(self, sent: _Sent, split: Split) -> None:
        for line in split.said:
            self._say(f"{sent.job.source}: {line}")
        self._done += sent.weight * split.done_share
        parts = _Parts(len(split.parts), split.then)
        weight = sent.weight * (1 - split.done_share) / len(split.parts)
        for job in split.parts:
            self._send(_Sent(sent.number, job, weight, parts))


def _take_result(future: Future[Any]) -> Any:
    if future.cancelled():
        return BackendError("The cluster dropped the work. Run this again.")
    if error := future.exception():
        return RopeStreamError(f"No worker could finish it ({first_line(error)}). Try it alone.")
    return future.result()
