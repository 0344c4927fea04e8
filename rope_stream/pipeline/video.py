"""Enhancing a whole file in one call, with a report if one is asked for."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.summary import Summary
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import check_readable
from rope_stream.media.common.paths import names_folder
from rope_stream.media.output.containers import is_media_name
from rope_stream.media.output.destination import Destination, check_destination, make_folder
from rope_stream.pipeline.transcode import Transcode
from rope_stream.settings.cameras import resolve_inputs
from rope_stream.settings.schema import Settings

Name = str | os.PathLike[str]


def enhance_video(
    input: Name | Sequence[Name],
    output: Name | None = None,
    *,
    on_progress: Progress | None = None,
    on_notice: Callable[[str], None] | None = None,
    config: Name | None = None,
    **options: Any,
) -> Summary:
    """Enhance a video, a still, a sequence of stills or a camera. Other keywords are option names.

    `output` is a file, folder, address or "-"; by default NAME.enhanced.EXT beside the input.
    `on_progress` gets the frames done and an estimate of the total, or None. Both callbacks may
    be called from other threads. Ctrl-C keeps what was done as NAME.partial.EXT.
    """
    given = [input] if isinstance(input, str | os.PathLike) else list(input)
    names, settings = resolve_inputs([os.fspath(name) for name in given], config, **options)
    output = None if output is None else os.fspath(output)
    run = Transcode(names, output, settings, RunLog(on_notice), on_progress)
    if settings.dry_run or settings.scheduler:
        raise SettingsError("dry_run and scheduler are for batches. Use `rope-stream enhance`.")
    return _with_report(run, settings.report, settings) if settings.report else run.enhance()


def _with_report(run: Transcode, name: str, settings: Settings) -> Summary:
    from rope_stream.pipeline.report import CurveLog, describe_file, identify, write_report

    if not run.files or run.output == PIPE or is_address(run.output or ""):
        raise SettingsError("A report identifies files, not streams. Save the stream to one first.")
    if is_media_name(name):
        raise SettingsError(f"The report cannot be called {name}. End its name in .json.")
    check_destination(name, run.files, overwrite=settings.overwrite)
    for file in run.files:
        check_readable(file)
    if run.output and names_folder(run.output):  # The report may be meant to go there too.
        make_folder(run.output)
    with Destination(name, overwrite=settings.overwrite) as destination:
        inputs, curves = [identify(file) for file in run.files], CurveLog()
        run.on_curve = curves.add
        summary = run.enhance()
        write_report(destination, settings, [describe_file(summary, inputs, run.encoder, curves)])
        destination.publish()
    return summary
