"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Protocol

from rope_stream.cli.printing import say
from rope_stream.core.run_log import Progress, format_time, ignore_progress

LOG_INTERVAL_S = 10.0


class Wording(Protocol):
    """`rate` is the work done in a second."""

    def beside_bar(self, done: int, total: int | None, rate: float) -> str: ...
    def in_log(self, done: int, total: int | None, rate: float) -> str: ...


class FrameCount:
    def beside_bar(self, done: int, total: int | None, rate: float) -> str:
        return f"{done}/{total or '?'} frames  {rate:.0f} fps "

    def in_log(self, done: int, total: int | None, rate: float) -> str:
        left = f", {(total - done) / rate:.0f} s left" if total and total > done else ""
        return f"{done} frames, {rate:.1f} fps{left}"


@dataclass
class FileCount:
    """For work that is counted in the files' bytes."""

    files: int
    ended: int = 0

    def beside_bar(self, done: int, total: int | None, rate: float) -> str:
        return f"{done / (total or 1):4.0%} {self.ended}/{self.files} files "

    def in_log(self, done: int, total: int | None, rate: float) -> str:
        left = format_time(((total or 0) - done) / rate).partition(".")[0]
        return f"{self.ended}/{self.files} files, {done / (total or 1):.0%}, {left} left"


def show_progress(wording: Wording, *, quiet: bool) -> AbstractContextManager[Progress]:
    if quiet:
        return nullcontext(ignore_progress)
    return _show_bar(wording) if sys.stderr.isatty() else nullcontext(_Log(wording).update)


@contextmanager
def _show_bar(wording: Wording) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    is_shared = bool(sys.stdout and sys.stdout.isatty())
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=is_shared
    ) as bar:
        task = bar.add_task("", total=None)

        def update(done: int, total: int | None) -> None:
            total = total and max(total, done)
            words = wording.beside_bar(done, total, bar.tasks[0].speed or 0)
            bar.update(task, completed=done, total=total, description=words)

        yield update


class _Log:
    """It measures the rate from the first finished work, so that compile time is left out."""

    def __init__(self, wording: Wording) -> None:
        self._wording, self._first = wording, 0
        self._started = self._told = 0.0

    def update(self, done: int, total: int | None) -> None:
        now = time.monotonic()
        if not self._first:
            self._first, self._started, self._told = done, now, now
        if self._first < done != total and now - self._told >= LOG_INTERVAL_S:
            self._told = now
            say(self._wording.in_log(done, total, (done - self._first) / (now - self._started)))
