"""A batch from start to end: take the folder's lock, plan, hand out the work, and publish it."""

import hashlib
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import filelock

from rope_stream.batch.plan import Plan, Step
from rope_stream.batch.publishing import may_replace_report, publish, publish_report
from rope_stream.batch.record import FOLDER, BatchRecord
from rope_stream.core.errors import OutputError
from rope_stream.core.summary import Summary
from rope_stream.jobs.dispatch import TICK_S, Dispatcher
from rope_stream.jobs.task import Outcome
from rope_stream.media.write.destination import write_failure
from rope_stream.settings.schema import Settings


class Observer(Protocol):
    def say(self, text: str) -> None: ...
    def planned(self, plan: Plan) -> None: ...
    def advanced(self, files: int, fraction: float) -> None: ...
    def finished(self, summary: Summary) -> None: ...
    def failed(self, source: Path, failure: str) -> None: ...


@dataclass
class _Chunked:
    """A long file whose chunks are being made."""

    left: int
    reused_share: float
    failure: str = ""
    began: float = field(default_factory=time.monotonic)

    def count(self, outcome: Outcome) -> bool:
        """Returns whether that was the last chunk."""
        self.left, self.failure = self.left - 1, self.failure or outcome.failure
        return not self.left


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
            with suppress(OSError):
                work.with_name("chunks").rmdir()
            lock.release()

    def _work(self, plan: Plan, staging: Path, observer: Observer) -> None:
        steps = {step.source.path: step for step in plan.steps}
        sizes = {source: step.source.stamp.size for source, step in steps.items()}
        # An empty file counts too, so that the total is never zero.
        total, chunked = sum(sizes.values()) + len(sizes), dict[Path, _Chunked]()
        with closing(
            Dispatcher(self._settings, sizes, staging, self._root, observer.say)
        ) as dispatcher:
            for source, size in sizes.items():
                dispatcher.submit(source, size + 1, chunks=self._chunks_of(source))

            def advance(done: float) -> None:
                observer.advanced(len(sizes) - len(steps), min(done / total, 1))

            for task, outcome in dispatcher.outcomes(advance):
                source = task.source
                if outcome.jobs and source in chunked:
                    outcome = Outcome(failure="It changed while it was enhanced. Run this again.")
                if outcome.jobs:
                    for line in outcome.said:
                        observer.say(f"{source}: {line}")
                    weight = (sizes[source] + 1) * (1 - outcome.reused_share) / len(outcome.jobs)
                    chunked[source] = _Chunked(len(outcome.jobs), outcome.reused_share)
                    for job in outcome.jobs:
                        dispatcher.submit(source, weight, job=job)
                    continue
                if task.job:
                    if not chunked[source].count(outcome):
                        continue
                    if not (outcome := Outcome(failure=chunked[source].failure)).failure:
                        dispatcher.submit(
                            source, 0, chunks=self._chunks_of(source)
                        )  # To join them.
                        continue
                if outcome.summary and source in chunked:
                    reused = round(chunked[source].reused_share * outcome.summary.frames)
                    outcome = replace(
                        outcome,
                        summary=replace(
                            outcome.summary,
                            reused_frames=reused,
                            elapsed_s=time.monotonic() - chunked[source].began,
                        ),
                    )
                self._publish_outcome(plan, steps.pop(source), outcome, observer)
            advance(total)

    def _chunks_of(self, source: Path) -> Path:
        name = hashlib.sha256(os.fsencode(self._record.key_of(source))).hexdigest()[:16]
        return self._record.folder / "chunks" / name

    def _publish_outcome(
        self, plan: Plan, step: Step, outcome: Outcome, observer: Observer
    ) -> None:
        failure, source = outcome.failure, step.source.path
        if outcome.summary:
            try:
                entry, summary = publish(step, outcome.summary, outcome.sha256, plan, self._record)
            except OutputError as error:
                failure = str(error)
            else:
                shutil.rmtree(self._chunks_of(source), ignore_errors=True)
                plan.finished.append(entry)
                observer.finished(summary)
                return
        failure = failure if str(source) in failure else f"{source}: {failure}"
        plan.failures.append(failure)
        observer.failed(source, failure)
