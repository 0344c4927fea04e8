"""A batch from start to end: take the folder's lock, plan, hand out the work, and publish it."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Protocol

from rope_stream.batch.file_job import FileJob, Staged
from rope_stream.batch.plan import Plan, PlannedFile
from rope_stream.batch.publishing import may_replace_report, publish, publish_report
from rope_stream.core.errors import OutputError, name_failure
from rope_stream.core.staging import Staging, lock_folder, staging_folder
from rope_stream.core.summary import Summary
from rope_stream.jobs.job import Job
from rope_stream.jobs.running import run_jobs
from rope_stream.media.common.batch_record import BatchRecord
from rope_stream.media.common.results import RECORD_FOLDER
from rope_stream.media.write.destination import write_failure
from rope_stream.settings.schema import Settings


class Observer(Protocol):
    def say(self, text: str) -> None: ...
    def planned(self, plan: Plan) -> None: ...
    def advanced(self, files: int, done: int, total: int | None) -> None: ...
    def finished(self, summary: Summary, idle_notices: set[str]) -> None: ...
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
            with self._locking(observer) as staging_dir:
                plan = self.plan()
                if report:
                    may_replace_report(report, self._settings, self._record)
                observer.planned(plan)
                if plan.files:
                    self._work(plan, Staging(staging_dir, self._root), observer)
                if report:
                    publish_report(
                        report, self._settings, plan.finished, plan.failures, self._record
                    )
        except OSError as error:
            raise write_failure(str(self._root), error) from None
        return plan

    @contextmanager
    def _locking(self, observer: Observer) -> Iterator[Path]:
        """Holds the output folder for this run, and gives a staging folder in it."""
        folder = self._root / RECORD_FOLDER
        folder.mkdir(parents=True, exist_ok=True)
        if not (lock := lock_folder(folder)):
            observer.say(f"Another run is working in {self._root}. Waiting to do what it leaves.")
            lock = lock_folder(folder, waits=True)
        assert lock
        try:
            with staging_folder(folder) as staging_dir:
                yield staging_dir
        finally:
            with suppress(OSError):
                (folder / "chunks").rmdir()
            lock.release()

    def _work(self, plan: Plan, staging: Staging, observer: Observer) -> None:
        files, ended = [planned.source for planned in plan.files], 0
        jobs = [
            Job(FileJob(self._chunks_of(file.path)).run, str(file.path), file.stamp.size)
            for file in files
        ]

        def advance(done: int, total: int | None) -> None:
            observer.advanced(ended, done, total)

        with closing(run_jobs(jobs, self._settings, staging, observer.say, advance)) as outcomes:
            for outcome in outcomes:
                planned = plan.files[outcome.number]
                if error := outcome.error or self._publish(plan, planned, outcome.value, observer):
                    plan.failures.append(failure := name_failure(planned.source.path, error))
                    observer.failed(planned.source.path, failure)
                ended += 1
        advance(1, 1)

    def _chunks_of(self, source: Path) -> Path:
        name = hashlib.sha256(os.fsencode(self._record.key_of(source))).hexdigest()[:16]
        return self._record.folder / "chunks" / name

    def _publish(
        self, plan: Plan, planned: PlannedFile, staged: Staged, observer: Observer
    ) -> OutputError | None:
        try:
            entry, summary = publish(planned, staged.summary, staged.sha256, plan, self._record)
        except OutputError as error:
            return error
        shutil.rmtree(self._chunks_of(planned.source.path), ignore_errors=True)
        plan.finished.append(entry)
        observer.finished(summary, staged.idle_notices)
        return None
