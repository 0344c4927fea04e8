"""The enhance command."""

from typing import Annotated, Any

import typer

from rope_stream.cli.flags import Config, output_flag, with_option_flags
from rope_stream.cli.printing import (
    announce_backend,
    conclude,
    describe_backend,
    exit_code_for,
    print_json,
    print_step,
    relay_log,
    say,
)
from rope_stream.cli.progress import FrameCount, show_progress
from rope_stream.core.errors import RopeStreamError
from rope_stream.core.run_log import RunLog
from rope_stream.settings.cameras import resolve_inputs
from rope_stream.settings.schema import Settings


@with_option_flags
def enhance(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT", help="Videos, stills, folders, a camera, an address, or - for a pipe."
        ),
    ],
    output: Annotated[
        str | None,
        output_flag(
            "OUTPUT",
            "A file, a folder, an address, or - for a pipe. Default: NAME.enhanced.EXT beside the "
            "input.",
        ),
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Enhance videos, stills, whole folders or a stream."""
    from rope_stream.cli.inputs import (
        check_for_forgotten_flag,
        is_batch,
        leave_out_results,
        split_into_jobs,
    )
    from rope_stream.pipeline.report import note_other_input

    inputs, settings = resolve_inputs(inputs, config, **options)
    relay_log(quiet=settings.quiet)
    check_for_forgotten_flag(inputs, output)
    as_batch = is_batch(inputs, output, settings)
    if not (inputs := leave_out_results(inputs, output, settings)):
        return
    if as_batch:
        from rope_stream.cli.batch import enhance_folders

        raise typer.Exit(enhance_folders(inputs, output, settings, config))
    exit_code = 0
    for job in split_into_jobs(inputs, output, settings):
        try:
            note_other_input(config, job, say)
            (_plan_one if settings.dry_run else _enhance_one)(job, output, settings)
        except RopeStreamError as error:
            say(str(error))
            exit_code = max(exit_code, exit_code_for(error))
    raise typer.Exit(exit_code)


def _plan_one(inputs: list[str], output: str | None, settings: Settings) -> None:
    from rope_stream.media.common.paths import exists
    from rope_stream.pipeline.files import rehearse
    from rope_stream.pipeline.task import plan_task

    notices: list[str] = []
    name = rehearse(task := plan_task(inputs, output, settings, RunLog(notices.append)))
    if len(task.source.files) > 1:
        notices.append(f"{len(task.source.files)} files would be joined.")
    for notice in notices:  # Only now, so that a refusal is the only line.
        say(notice)
    print_step(task.source.name, name, "replace" if exists(name) else "new", as_json=settings.json)


def _enhance_one(inputs: list[str], output: str | None, settings: Settings) -> None:
    from rope_stream.pipeline.files import enhance_file

    announced = False
    with show_progress(FrameCount(), quiet=settings.quiet) as update:

        def on_progress(done: int, total: int | None) -> None:
            nonlocal announced
            # Not before the work begins, so that a refusal is the only line.
            if not announced and (done, total) != (1, 1):
                announced = True
                announce_backend(settings)
            update(done, total)

        summary = enhance_file(inputs, output, settings, RunLog(say), on_progress)
    if not (announced or settings.quiet):
        say(describe_backend(summary.backend, summary.backend_reason, settings))
    conclude(summary, settings)
    if settings.json:
        print_json(**summary.as_dict())
