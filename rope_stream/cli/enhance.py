"""The enhance command."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from rope_stream.cli.flags import Config, output_flag, with_option_flags
from rope_stream.cli.printing import (
    announce_backend,
    conclude,
    describe_backend,
    exit_code_for,
    relay_log,
    say,
    show_progress,
)
from rope_stream.core.errors import RopeStreamError, SettingsError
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
    settings = Settings.load(config, **options)
    relay_log(quiet=settings.quiet)
    if _is_batch(inputs, output, settings):
        from rope_stream.cli.batch import enhance_folders

        raise typer.Exit(enhance_folders(inputs, output, settings))
    exit_code = 0
    for job in _split_into_jobs(inputs, output, settings):
        try:
            _enhance_one(job, output, settings)
        except RopeStreamError as error:
            say(str(error))
            exit_code = max(exit_code, exit_code_for(error))
    raise typer.Exit(exit_code)


def _is_batch(inputs: list[str], output: str | None, settings: Settings) -> bool:
    from rope_stream.media.common.paths import is_folder
    from rope_stream.media.output.containers import is_media_name

    is_one_file = output and not is_folder(output) and (output == "-" or is_media_name(output))
    if settings.dry_run or (settings.report and len(inputs) > 1 and not is_one_file):
        return True
    # One folder of stills may also become one video.
    if any(map(is_folder, inputs)):
        return len(inputs) > 1 or not is_one_file
    return bool(settings.scheduler or (settings.jobs and len(inputs) > 1 and output))


def _split_into_jobs(inputs: list[str], output: str | None, settings: Settings) -> list[list[str]]:
    from rope_stream.media.common.paths import is_folder
    from rope_stream.media.stills.reader import is_still_name

    if settings.json and (output == "-" or (output is None and "-" in inputs)):
        raise SettingsError("--json and the video would both go to stdout. Write a file with -o.")
    if len(inputs) == 1 or output is None or is_folder(output):
        sharing = [
            (output or path.parent, path.name if is_still_name(path.name) else path.stem)
            for path in map(Path, inputs)
        ]
        if settings.overwrite and len(set(sharing)) < len(sharing):
            raise SettingsError(
                "Two inputs have the same name, so one result could replace the other. "
                "Enhance them one at a time."
            )
        return [[name] for name in inputs]
    if is_still_name(output) or not all(map(is_still_name, inputs)):
        raise SettingsError(
            f"Several inputs cannot all go to {output}. Give -o an existing folder."
        )
    return [inputs]


def _enhance_one(inputs: list[str], output: str | None, settings: Settings) -> None:
    from rope_stream.pipeline.video import enhance_video

    announced = False
    with show_progress(quiet=settings.quiet) as update:

        def on_progress(done: int, total: int | None) -> None:
            nonlocal announced
            # Not before the work begins, so that a refusal is the only line.
            if not announced and (done, total) != (1, 1):
                announced = True
                announce_backend(settings)
            if update:
                update(done, total)

        summary = enhance_video(
            inputs, output, on_progress=on_progress, on_notice=say, **asdict(settings)
        )
    if not (announced or settings.quiet):
        say(describe_backend(summary.backend, summary.backend_reason, settings))
    conclude(summary, quiet=settings.quiet)
    if settings.json:
        print(json.dumps(summary.as_dict()), flush=True)
