"""Enhancing a whole file in one call, with a report if one is asked for."""

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.summary import Summary
from rope_stream.media.common.opening import check_readable
from rope_stream.media.write.containers import is_media_name
from rope_stream.media.write.destination import (
    Destination,
    check_destination,
    check_folder_of,
    make_folder,
)
from rope_stream.pipeline.chunks.run import ChunkMaker
from rope_stream.pipeline.report import CurveLog, describe_file, identify, write_report
from rope_stream.pipeline.size_limit import OversizeError
from rope_stream.pipeline.transcode import Transcode
from rope_stream.settings.schema import Settings

SIZE_TRIES, RETRY_MARGIN = 3, 0.93


def enhance_one(
    inputs: list[str],
    output: str | None,
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress | None = None,
    chunk_maker: ChunkMaker | None = None,
) -> Summary:
    aim, tries = 1.0, SIZE_TRIES
    while True:
        run = Transcode(inputs, output, settings, run_log, on_progress, chunk_maker)
        run.aim, tries = aim, tries - 1
        try:
            return (
                _with_report(run, settings.report, settings) if settings.report else run.enhance()
            )
        except OversizeError as error:
            if not tries:
                raise
            run_log.tell("The result was over --max-size, so it is made again with fewer bits.")
            aim *= RETRY_MARGIN / error.excess


def plan_one(inputs: list[str], output: str | None, settings: Settings) -> tuple[str, str]:
    """The names of the input and of its result. It raises what `enhance_one` would at its start."""
    run = Transcode(inputs, output, settings, RunLog(), None)
    if settings.report:
        _check_report(run, settings.report, settings)
    return run.name, run.plan()


def _check_report(run: Transcode, name: str, settings: Settings) -> None:
    if not run.files or run.output.is_stream:
        raise SettingsError("A report identifies files, not streams. Save the stream to one first.")
    if is_media_name(name):
        raise SettingsError(f"The report cannot be called {name}. End its name in .json.")
    check_destination(name, run.files, overwrite=settings.overwrite)
    if not run.output.folder:
        check_folder_of(name)


def _with_report(run: Transcode, name: str, settings: Settings) -> Summary:
    _check_report(run, name, settings)
    for file in run.files:
        check_readable(file)
    if run.output.folder:  # The report may be meant to go there too.
        make_folder(run.output.folder)
    with Destination(name, overwrite=settings.overwrite) as destination:
        inputs, curves = [identify(file) for file in run.files], CurveLog()
        run.on_curve = curves.add
        summary = run.enhance()
        write_report(destination, settings, [describe_file(summary, inputs, run.encoder, curves)])
        destination.publish()
    return summary
