"""A batch from start to end: take the folder's lock, plan, hand out the work, and publish it."""

import os
import queue
import secrets
import shutil
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import filelock

from rope_stream.archive.cluster import Cluster
from rope_stream.archive.local import LocalWorkers
from rope_stream.archive.plan import Plan, Step
from rope_stream.archive.publishing import may_replace_report, publish, publish_report
from rope_stream.archive.record import FOLDER, BatchRecord
from rope_stream.archive.task import Outcome, Task, read_progress
from rope_stream.core.errors import BackendError, OutputError, first_line
from rope_stream.core.summary import Summary
from rope_stream.media.output.destination import write_failure
from rope_stream.settings.schema import Settings

TICK_S = 0.5


class Observer(Protocol):
    def say(self, text: str) -> None: ...
    def planned(self, plan: Plan) -> None: ...
    def advanced(self, files: int, fraction: float) -> None: ...
    def finished(self, summary: Summary) -> None: ...
    def failed(self, source: Path, failure: str) -> None: ...


class Batch:
    def __init__(self, inputs: list[str], output: str, settings: Settings) -> None:
        self._inputs, self._settings = inputs, settings
        self._root = Path(os.path.realpath(output))

    def plan(self) -> Plan:
        self._record = BatchRecord(self._root)
        return Plan(self._inputs, self._record, self._settings)

    def run(self, observer: Observer) -> Plan:
        """The plan, with the files that were finished and those that failed added to it."""
        report = self._settings.report
        try:
            with self._lock_folder(observer) as staging:
                plan = self.plan()
                if report:
                    may_replace_report(report, self._settings, self._record)
                observer.planned(plan)
                if plan.steps:
                    self._work(plan, staging, observer)
                if report:
                    publish_report(
                        report, self._settings, plan.finished, plan.failures, self._record
                    )
        except OSError as error:
            raise write_failure(str(self._root), error) from None
        return plan

    @contextmanager
    def _lock_folder(self, observer: Observer) -> Iterator[Path]:
        """Lock the output folder and yield a staging folder. The lock ends with the process."""
        work = self._root / FOLDER / "work"
        work.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(work.with_name("lock"))
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            observer.say(f"Another run is working in {self._root}. Waiting to do what it leaves.")
            lock.acquire(poll_interval=TICK_S)
        try:
            shutil.rmtree(work, ignore_errors=True)
            (staging := work / secrets.token_hex(4)).mkdir(parents=True)
            yield staging
        finally:
            shutil.rmtree(work, ignore_errors=True)
            lock.release()

    def _start_workers(
        self, plan: Plan, staging: Path, observer: Observer
    ) -> Cluster | LocalWorkers:
        if not self._settings.scheduler:
            return LocalWorkers(self._settings, len(plan.steps))
        sizes = {step.source.path: step.source.stamp.size for step in plan.steps}
        return Cluster(self._settings.scheduler, sizes, staging, observer.say)

    def _work(self, plan: Plan, staging: Path, observer: Observer) -> None:
        settings = replace(self._settings, jobs=None, scheduler=None, overwrite=False)
        tasks = [Task(s.source.path, staging / str(n), settings) for n, s in enumerate(plan.steps)]
        # An empty file counts too, so that the total is never zero.
        weights = [step.source.stamp.size + 1 for step in plan.steps]
        arrivals: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        with closing(self._start_workers(plan, staging, observer)) as workers:
            waiting = {workers.submit(task): number for number, task in enumerate(tasks)}
            for future in waiting:
                future.add_done_callback(arrivals.put)
            total, done = sum(weights), 0
            while waiting:
                workers.watch()
                begun = (int(path.name) for path in staging.iterdir())
                partly = sum(weights[number] * read_progress(tasks[number]) for number in begun)
                observer.advanced(len(tasks) - len(waiting), min((done + partly) / total, 1))
                try:
                    future = arrivals.get(timeout=TICK_S)
                except queue.Empty:
                    continue
                number = waiting.pop(future)
                self._publish_outcome(plan, plan.steps[number], _outcome_of(future), observer)
                shutil.rmtree(tasks[number].staging, ignore_errors=True)
                done += weights[number]
            observer.advanced(len(tasks), 1)

    def _publish_outcome(
        self, plan: Plan, step: Step, outcome: Outcome, observer: Observer
    ) -> None:
        failure, source = outcome.failure, step.source.path
        if outcome.fatal:
            raise outcome.fatal(failure)
        if outcome.summary:
            try:
                entry, summary = publish(step, outcome.summary, outcome.sha256, plan, self._record)
            except OutputError as error:
                failure = str(error)
            else:
                plan.finished.append(entry)
                observer.finished(summary)
                return
        failure = failure if str(source) in failure else f"{source}: {failure}"
        plan.failures.append(failure)
        observer.failed(source, failure)


def _outcome_of(future: Future[Outcome]) -> Outcome:
    if future.cancelled():
        return Outcome(failure="The cluster dropped the work. Run this again.", fatal=BackendError)
    if error := future.exception():
        return Outcome(failure=f"No worker could finish it ({first_line(error)}). Try it alone.")
    return future.result()
