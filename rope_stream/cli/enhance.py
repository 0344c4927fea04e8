"""The enhance command."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from rope_stream.cli.flags import Config, output_flag, with_option_flags
from rope_stream.cli.printing import announce_backend, exit_code_for, report, say, show_progress
from rope_stream.errors import RopeStreamError, SettingsError
from rope_stream.settings import Settings


@with_option_flags
def enhance(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT", help="Videos, stills, a camera, an address, or - for a pipe."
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
    """Enhance videos and stills."""
    settings = Settings.load(config, **options)
    exit_code = 0
    for job in _split_into_jobs(inputs, output, settings):
        try:
            _enhance_one(job, output, settings)
        except RopeStreamError as error:
            say(str(error))
            exit_code = max(exit_code, exit_code_for(error))
    raise typer.Exit(exit_code)


def _split_into_jobs(inputs: list[str], output: str | None, settings: Settings) -> list[list[str]]:
    from rope_stream.media.paths import is_folder
    from rope_stream.media.stills import is_still_name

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
    from rope_stream.backends import choose_backend
    from rope_stream.pipeline import enhance_video

    choose_backend(settings.backend)
    announced = False
    with show_progress(quiet=settings.quiet) as update:

        def on_progress(done: int, total: int | None) -> None:
            nonlocal announced
            if not announced:  # Not before the work begins, so that a refusal is the only line.
                announced = True
                announce_backend(settings)
            if update:
                update(done, total)

        summary = enhance_video(
            inputs, output, on_progress=on_progress, on_notice=say, **asdict(settings)
        )
    report(summary, quiet=settings.quiet)
    if settings.json:
        print(json.dumps(summary.as_dict()), flush=True)
