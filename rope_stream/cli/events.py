"""The events and evidence commands."""

import json
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rope_stream.cli.flags import Config, output_flag, with_option_flags
from rope_stream.cli.printing import printable, relay_log, say
from rope_stream.cli.progress import FrameCount, show_progress
from rope_stream.cli.streams import outliving_reader
from rope_stream.core.errors import name_failure
from rope_stream.core.run_log import RunLog, count_of, format_time, list_places
from rope_stream.settings.idle import Idle, note_idle
from rope_stream.settings.schema import Settings

if TYPE_CHECKING:
    from rope_stream.events.search import Result

ROW = "{:>11} {:>11} {:>11}  {:<21}{}"


def _print_table(result: "Result") -> None:
    print(printable(f"{result.input}: {_count(len(result.events))}"))
    if result.events:
        heading = "time of day" if result.events[0].time else ""
        print(ROW.format("start", "end", "best", "box", heading).rstrip())
    for event in result.events:
        # Rounded down, so that `--start` finds that very frame.
        times = (
            format_time(int(100 * s + 0.05) / 100) for s in (event.start, event.end, event.best)
        )
        notes = [f"{event.time:%Y-%m-%d %H:%M:%S %Z}"] if event.time else []
        if event.track is not None:
            notes.append(f"track {event.track}")
        print(ROW.format(*times, ",".join(map(str, event.box)), "  ".join(notes)).rstrip())
    print(end="", flush=True)


def _count(events: int) -> str:
    return count_of(events, "event") if events else "no events"


def _print_result(result: "Result", *, as_json: bool, writes_files: bool) -> None:
    with outliving_reader(writes_files=writes_files):
        if as_json:
            print(json.dumps(result.as_dict()), flush=True)
        elif not result.failure:
            _print_table(result)
    for notice in result.notices:
        say(f"{result.input}: {notice}")
    if result.error:
        say(name_failure(result.input, result.error))


@with_option_flags
def events(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", help="Videos, or folders.")],
    output: Annotated[
        str | None, output_flag("FOLDER", "Write a clip and a still of each event, and a page.")
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """List when something moves or stands in view of a fixed camera."""
    import cv2

    from rope_stream.events.search import search

    cv2.setNumThreads(1)  # On pictures this small, waking its threads costs more than they save.
    settings, run_log, folder = Settings.load(config, **options), RunLog(say), None
    relay_log(quiet=settings.quiet)
    if output is None:
        note_idle(settings, run_log, Idle.EVENTS_WITHOUT_FOLDER)
    else:
        from rope_stream.events.gallery import INDEX, write_gallery
        from rope_stream.media.write.result_folder import ResultFolder

        folder = ResultFolder(output, INDEX, inputs, overwrite=settings.overwrite)
    with folder or nullcontext():
        results, failures = [], []
        with (
            show_progress(FrameCount(), quiet=settings.quiet) as update,
            closing(search(inputs, settings, run_log, update)) as found,
        ):
            for result in found:
                _print_result(result, as_json=settings.json, writes_files=bool(folder))
                results.append(result)
        if folder and not all(result.failure for result in results):
            with show_progress(FrameCount(), quiet=settings.quiet) as update:
                failures = write_gallery(results, folder, settings, run_log, update)
            for failure in failures:
                say(failure)
            if not settings.quiet:
                count = _count(sum(len(result.events) for result in results))
                lacking = f", but no clip of {len(failures)} of them" if failures else ""
                say(f"Wrote {Path(folder.name, INDEX.name)}, with {count}{lacking}.")
    raise typer.Exit(1 if failures or any(result.failure for result in results) else 0)


@with_option_flags
def evidence(
    input: Annotated[str, typer.Argument(metavar="INPUT", help="A video.")],
    output: Annotated[
        str | None, output_flag("FOLDER", "Default: NAME_START.evidence beside the input.")
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Write a part as it was and enhanced, with a report."""
    from rope_stream.events.sources import check_is_video_file
    from rope_stream.evidence.folder import PAGE, name_folder, write_evidence
    from rope_stream.pipeline.report import note_other_input

    settings, run_log = Settings.load(config, **options), RunLog(say)
    relay_log(quiet=settings.quiet)
    check_is_video_file(input)
    note_other_input(config, [input], run_log.tell)
    output = name_folder(input, settings.start) if output is None else output
    with show_progress(FrameCount(), quiet=settings.quiet) as update:
        write_evidence(input, output, settings, run_log, update)
    if run_log.damage:
        say(f"Warning: {input} is {list_places(run_log.damage)}. The report says so too.")
    if not settings.quiet:
        say(f"Wrote {output}. Begin with its {PAGE}.")
