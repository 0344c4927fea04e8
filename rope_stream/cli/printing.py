"""Messages and progress, all on stderr."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rope_stream.core.errors import RopeStreamError, SettingsError
from rope_stream.core.redaction import redact
from rope_stream.core.run_log import Progress, list_places
from rope_stream.core.summary import Summary
from rope_stream.settings.schema import Settings

LOG_INTERVAL_S = 10.0


def exit_code_for(error: RopeStreamError) -> int:
    return 2 if isinstance(error, SettingsError) else 1


def printable(text: str) -> str:
    """One plain line, even if a file name holds a line break or a terminal's control codes."""
    shown = (c if c.isprintable() or c.isspace() > (c < " ") else ascii(c)[1:-1] for c in text)
    return "".join(shown)


def say(message: str) -> None:
    # In one write, so that lines from several threads do not mix.
    print(printable(redact(message)) + "\n", end="", file=sys.stderr, flush=True)


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def relay_log(*, quiet: bool = False) -> None:
    """Print the library's log messages, such as the one about compiling, on stderr."""
    logger = logging.getLogger("rope_stream")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


def describe_backend(name: str, reason: str, settings: Settings) -> str:
    slow = "; exact analysis runs on the CPU and takes seconds a frame"
    return f"Back end: {name} ({reason}){slow * (settings.analysis == 'exact')}."


def announce_backend(settings: Settings) -> None:
    from rope_stream.backends import choose_backend

    choice = choose_backend(settings.backend)
    if not settings.quiet:
        say(describe_backend(choice.name, choice.reason, settings))


def warn_of_damage(summary: Summary) -> None:
    if summary.damage:
        say(
            f"Warning: {summary.input} is {list_places(summary.damage)}. The {summary.frames} "
            f"frames that decode are in {summary.output}. Copy the input from its source again to "
            "get the rest."
        )


def conclude(summary: Summary, *, quiet: bool) -> None:
    warn_of_damage(summary)
    if not (summary.damage or quiet):
        count = (
            f"{summary.frames} frames at {summary.fps:.0f} fps" if summary.frames > 1 else "1 frame"
        )
        dropped = f", {summary.dropped} dropped" * bool(summary.dropped)
        say(f"Wrote {summary.output}: {count}{dropped}.")


@contextmanager
def show_progress(*, quiet: bool) -> Iterator[Progress | None]:
    """A bar on a terminal, and a line now and then in a log."""
    if quiet:
        yield None
    elif not sys.stderr.isatty():
        yield _log_progress()
    else:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn("frames  {task.fields[fps]:.0f} fps "),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=None, fps=0)

            def update(done: int, total: int | None) -> None:
                fps = bar.tasks[0].speed or 0
                bar.update(task, completed=done, total=total and max(total, done), fps=fps)

            yield update


class Throughput:
    """Measures the rate from the first finished work, so that compile time is left out."""

    def __init__(self) -> None:
        self._first = self._started = self._told = 0.0

    def rate_if_due(self, done: float) -> float | None:
        """Work a second, when it is time for a line in the log."""
        now = time.monotonic()
        if not self._first:
            self._first, self._started, self._told = done, now, now
        if done <= self._first or now - self._told < LOG_INTERVAL_S:
            return None
        self._told = now
        return (done - self._first) / (now - self._started)


def _log_progress() -> Progress:
    throughput = Throughput()

    def update(done: int, total: int | None) -> None:
        if done != total and (fps := throughput.rate_if_due(done)):
            left = f", {(total - done) / fps:.0f} s left" if total and total > done else ""
            say(f"{done} frames, {fps:.1f} fps{left}")

    return update
