"""One file of a batch, as a worker does it."""

import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.run_log import RunLog
from rope_stream.core.summary import Summary
from rope_stream.jobs.job import Job, Split, Workspace
from rope_stream.media.common.paths import hash_file
from rope_stream.pipeline.chunks.run import plan_missing_chunks
from rope_stream.pipeline.files import run_task
from rope_stream.pipeline.task import Hooks, Task, plan_task
from rope_stream.settings.schema import Settings

REPORT = "report.json"


class Staged(NamedTuple):
    """A result that waits for its name. Any report lies beside it."""

    summary: Summary
    sha256: str
    idle_notices: set[str]


@dataclass(frozen=True)
class FileJob:
    chunk_dir: Path
    """Where its chunks are kept, if it turns out to be long."""

    def run(self, source: str, settings: Settings, workspace: Workspace) -> Staged | Split:
        began, said = time.time(), list[str]()
        run_log = RunLog(said.append)
        task = _plan(source, settings, workspace, run_log)
        chunks, reused_share = plan_missing_chunks(task, run_log, self.chunk_dir)
        if not chunks:
            return self._write(task, run_log, workspace)
        # The join gives the notices again.
        events = tuple(line for line in said if line not in run_log.notices)
        join = Job(partial(self._join, began, reused_share), source, 0)
        return Split(chunks, join, reused_share, events)

    def _join(
        self,
        began: float,
        reused_share: float,
        source: str,
        settings: Settings,
        workspace: Workspace,
    ) -> Staged:
        run_log = RunLog()
        staged = self._write(_plan(source, settings, workspace, run_log), run_log, workspace)
        reused = round(reused_share * staged.summary.frames)
        summary = replace(staged.summary, reused_frames=reused, elapsed_s=time.time() - began)
        return staged._replace(summary=summary)

    def _write(self, task: Task, run_log: RunLog, workspace: Workspace) -> Staged:
        summary = run_task(task, run_log, Hooks(workspace.on_progress), self.chunk_dir).summary
        return Staged(summary, hash_file(summary.output), run_log.idle_notices)


def _plan(source: str, settings: Settings, workspace: Workspace, run_log: RunLog) -> Task:
    folder = workspace.staging.shown_as
    settings = settings.changed(report=settings.report and str(folder / REPORT))
    return plan_task([source], f"{folder}/", settings, run_log, workspace.staging)
