"""The enhance command's form for folders."""

import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from rope_stream.batch.batch import Batch
from rope_stream.batch.plan import Plan
from rope_stream.cli.printing import (
    describe_backend,
    describe_size,
    print_json,
    print_step,
    say,
    warn_of_damage,
)
from rope_stream.cli.progress import FileCount, show_progress
from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.run_log import Progress, count_of, format_time, ignore_progress
from rope_stream.core.summary import Summary
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import exists, is_folder, names_folder
from rope_stream.media.write.containers import is_media_name
from rope_stream.media.write.destination import Output
from rope_stream.pipeline.report import note_other_input
from rope_stream.settings.schema import Settings

MAX_KINDS = 8


def enhance_folders(
    inputs: list[str], output: str | None, settings: Settings, config: str | None
) -> int:
    """The exit code."""
    batch = Batch(inputs, _choose_folder(inputs, output), settings)
    if settings.dry_run:
        plan = batch.plan()
        _print_plan(plan, as_json=settings.json)
    else:
        with ExitStack() as display:
            printer = _Printer(settings, config, display)
            try:
                plan = batch.run(printer)
            except KeyboardInterrupt:
                raise KeyboardInterrupt("Run the same command again to go on.") from None
        if printer.summaries and not settings.quiet:
            size = describe_size(printer.summaries, settings)
            say(f"Wrote {_files(len(printer.summaries))}: {size}")
    if not (plan.files or plan.finished or plan.failures):
        raise InputError(f"There are no videos or stills in {', '.join(inputs)}. Check the folder.")
    if plan.failures:
        say(f"{_files(len(plan.failures))} {'would fail' if settings.dry_run else 'failed'}:")
        for failure in sorted(plan.failures):
            say(f"  {failure}")
    return 1 if plan.failures else 0


def _choose_folder(inputs: list[str], output: str | None) -> str:
    if Output.parse(output).is_stream or any(name == PIPE or is_address(name) for name in inputs):
        raise SettingsError("A batch works on files and folders. Enhance a stream on its own.")
    if not any(map(exists, inputs)):
        raise InputError(f"{inputs[0]} does not exist. Check the name and the folder.")
    if not output and len(inputs) == 1 and is_folder(inputs[0]):
        return f"{os.path.realpath(inputs[0])}.enhanced"
    if not output or (not names_folder(output) and (exists(output) or is_media_name(output))):
        raise SettingsError("A batch's results go into a folder. Name one with -o.")
    return output


def _files(count: int) -> str:
    return count_of(count, "file")


def _say_counts(plan: Plan) -> None:
    if plan.files or plan.finished:
        say(f"{_files(len(plan.files))} to enhance, {len(plan.finished)} up to date.")


def _say_passed_over(plan: Plan) -> None:
    if total := plan.passed_over.total():
        kinds = ", ".join(f"{n} {kind}" for kind, n in plan.passed_over.most_common(MAX_KINDS))
        more = ", ..." if len(plan.passed_over) > MAX_KINDS else ""
        say(f"Passed over {_files(total)}: {kinds}{more}.")


def _print_plan(plan: Plan, *, as_json: bool) -> None:
    for planned in plan.files:
        print_step(
            str(planned.source.path), plan.expected_output(planned), planned.reason, as_json=as_json
        )
    _say_counts(plan)
    _say_passed_over(plan)


class _Printer:
    def __init__(self, settings: Settings, config: str | None, display: ExitStack) -> None:
        self._settings, self._config, self._display = settings, config, display
        self.summaries: list[Summary] = []
        self._backends: set[str] = set()
        self._idle_notices: set[str] = set()
        self._show: Progress = ignore_progress

    def say(self, text: str) -> None:
        say(text)

    def planned(self, plan: Plan) -> None:
        _say_passed_over(plan)
        note_other_input(self._config, (str(planned.source.path) for planned in plan.files), say)
        self._count, self._started = FileCount(len(plan.files)), time.monotonic()
        if not self._settings.quiet:
            _say_counts(plan)
            if plan.files:
                self._show = self._display.enter_context(show_progress(self._count, quiet=False))

    def advanced(self, files: int, done: int, total: int | None) -> None:
        self._count.ended = files
        self._show(done, total)
        if files == self._count.files and not (self._settings.quiet or sys.stderr.isatty()):
            say(f"Went through {_files(files)} in {format_time(time.monotonic() - self._started)}.")

    def finished(self, summary: Summary, idle_notices: set[str]) -> None:
        if summary.backend not in self._backends and not self._settings.quiet:
            self._backends.add(summary.backend)
            say(describe_backend(summary.backend, summary.backend_reason, self._settings))
        self.summaries.append(summary)
        for notice in summary.notices:
            if notice not in self._idle_notices:
                say(f"{summary.input}: {notice}")
        self._idle_notices |= idle_notices  # Once is enough, or every still would repeat them.
        warn_of_damage(summary)
        if self._settings.json:
            print_json(**summary.as_dict())

    def failed(self, source: Path, failure: str) -> None:
        if self._settings.json:
            print_json(status="failed", input=str(source), error=failure)
