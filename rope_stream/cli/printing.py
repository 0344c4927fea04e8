"""Messages and progress on stderr, and data on stdout."""

import json
import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rope_stream.cli.streams import outliving_reader
from rope_stream.core.errors import RopeStreamError, SettingsError, redact
from rope_stream.core.run_log import Progress, format_size, list_places
from rope_stream.core.summary import FORMAT_VERSION, Summary
from rope_stream.settings.schema import Settings

LOG_INTERVAL_S = 10.0
LARGE_GROWTH = 3


def exit_code_for(error: RopeStreamError) -> int:
    return 2 if isinstance(error, SettingsError) else 1


def printable(text: str) -> str:
    """One plain line, even if a file name holds a line break or a terminal's control codes."""
    shown = (c if c.isprintable() or c.isspace() > (c < " ") else ascii(c)[1:-1] for c in text)
    return "".join(shown)


def say(message: str) -> None:
    # In one write, so that lines from several threads do not mix.
    print(printable(redact(message)) + "\n", end="", file=sys.stderr, flush=True)


def print_json(**fields: object) -> None:
    with outliving_reader(writes_files=fields["status"] != "planned"):
        print(json.dumps({"version": FORMAT_VERSION} | fields), flush=True)


def print_step(source: str, output: str, reason: str, *, as_json: bool) -> None:
    """One line of a dry run."""
    if as_json:
        print_json(status="planned", input=source, output=output, reason=reason)
    else:
        print(printable(f"{reason:<18}{source} -> {output}"))


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def relay_log(*, quiet: bool = False) -> None:
    """Print the library's log messages, such as the one about compiling, on stderr."""
    logger = logging.getLogger("rope_stream")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


def describe_backend(name: str, reason: str, settings: Settings) -> str:
    from rope_stream.backends.gpu_check import has_driver

    # Why the GPU is not used matters only to someone who has one.
    if name == "numba" and settings.backend == "auto" and not has_driver():
        reason = "on the CPU"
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


def describe_size(summaries: Sequence[Summary], settings: Settings) -> str:
    """The results' size against their inputs', as a sentence or two. Empty for a stream."""
    size = sum(summary.output_bytes or 0 for summary in summaries)
    before = sum(summary.input_bytes or 0 for summary in summaries)
    if not (size and before):
        return f"{format_size(size)}." * bool(size)
    times = f"{size / before:.1f}" if size > before / 5 else f"{size / before:.1g}"
    text = f"{format_size(size)}, {times} times the input's size."
    has_video = any(summary.frames > 1 for summary in summaries)
    if (
        size > LARGE_GROWTH * before
        and has_video
        and not (settings.bitrate == "source" or settings.max_size)
    ):
        text += " --bitrate source keeps a lossy video near the input's size."
    return text


def conclude(summary: Summary, settings: Settings) -> None:
    warn_of_damage(summary)
    if not (summary.damage or settings.quiet):
        count = f"{summary.frames} frame{'s' * (summary.frames != 1)}"
        dropped = f" ({summary.dropped} dropped)" * bool(summary.dropped)
        speed = f", a speed of {summary.fps:.1f} frames a second" * (summary.frames > 1)
        work = f"{count}{dropped}, done in {summary.elapsed_s:.1f} s{speed}"
        say(f"Wrote {summary.output}: {work}. {describe_size([summary], settings)}".strip())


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
        is_shared = bool(sys.stdout and sys.stdout.isatty())
        with progress.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=is_shared
        ) as bar:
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
