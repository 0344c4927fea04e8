"""The events and evidence commands."""

import json
from collections.abc import Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rope_stream.cli.flags import Config, output_flag, with_option_flags
from rope_stream.cli.printing import printable, relay_log, say
from rope_stream.cli.progress import FrameCount, show_progress
from rope_stream.cli.streams import outliving_reader
from rope_stream.core.errors import name_failure
from rope_stream.core.run_log import RunLog, count_of, describe_damage, format_time
from rope_stream.settings.idle import Idle, note_idle
from rope_stream.settings.schema import Settings

if TYPE_CHECKING:
    from rope_stream.events.gallery import Gallery
    from rope_stream.events.search import Result
    from rope_stream.events.visits import Visit


def _count(visits: int) -> str:
    return count_of(visits, "visit") if visits else "no visits"


def _list_rows(visits: list["Visit"], names: list[str]) -> Iterator[list[str]]:
    from rope_stream.media.card.dates import format_day_time

    are_distinct = len({Path(name).name for name in names}) == len(names)

    def locate(name: str, time_s: float) -> str:
        rounded = format_time(int(100 * time_s + 0.05) / 100)  # So `--start` finds that very frame.
        if len(names) == 1:
            return rounded
        return printable(f"{Path(name).name if are_distinct else name} {rounded}")

    yield ["visit", "time of day", "length", "start", "best", "box", ""]
    for visit in visits:
        first, best = visit.events[0], visit.shots[0]
        yield [
            str(visit.number),
            format_day_time(visit.began, is_guess=visit.is_guessed),
            format_time(visit.length_s),
            locate(first.input, first.start),
            locate(best.video.name, best.time_s),
            ",".join(map(str, best.box)),
            "" if visit.track is None else f"track {visit.track}",
        ]


def _print_table(results: list["Result"]) -> None:
    from rope_stream.events.search import list_visits

    names, visits = [own.input for own in results if not own.failure], list_visits(results)
    if not names:
        return
    print(
        printable(
            f"{names[0] if len(names) == 1 else f'{len(names)} files'}: {_count(len(visits))}"
        )
    )
    rows = list(_list_rows(visits, names)) if visits else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print(end="", flush=True)


def _print_result(result: "Result", *, as_json: bool, writes_files: bool) -> None:
    if as_json:
        with outliving_reader(writes_files=writes_files):
            print(json.dumps(result.as_dict()), flush=True)
    for notice in result.notices:
        say(f"{result.input}: {notice}")
    if result.error:
        say(name_failure(result.input, result.error))


@with_option_flags
def events(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", help="Videos, or folders.")],
    output: Annotated[
        str | None, output_flag("FOLDER", "Write each visit's clip and stills, a reel and a page.")
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """List the visits that a fixed camera recorded, in files or on a whole card."""
    import cv2

    from rope_stream.events.search import search

    cv2.setNumThreads(1)  # On pictures this small, waking its threads costs more than they save.
    settings, run_log, gallery = Settings.load(config, **options), RunLog(say), None
    relay_log(quiet=settings.quiet)
    if output is None:
        note_idle(settings, run_log, Idle.EVENTS_WITHOUT_FOLDER)
    else:
        from rope_stream.events.gallery import Gallery

        gallery = Gallery(output, inputs, settings, run_log)
    with gallery.folder if gallery else nullcontext():
        results, failures, record = [], [], gallery.begin() if gallery else None
        with (
            show_progress(FrameCount(), quiet=settings.quiet) as update,
            closing(search(inputs, settings, run_log, update, record)) as found,
        ):
            for result in found:
                _print_result(result, as_json=settings.json, writes_files=bool(gallery))
                results.append(result)
        if not settings.json:
            with outliving_reader(writes_files=bool(gallery)):
                _print_table(results)
        if gallery and not all(result.failure for result in results):
            failures = _fill(gallery, results, quiet=settings.quiet)
    raise typer.Exit(1 if failures or any(result.failure for result in results) else 0)


def _fill(gallery: "Gallery", results: list["Result"], *, quiet: bool) -> list[str]:
    """Returns what failed."""
    from rope_stream.events.gallery import INDEX

    with show_progress(FrameCount(), quiet=quiet) as update:
        shown, new, failures = gallery.add_visits(results, update)
    lost = len(failures)
    with show_progress(FrameCount(), quiet=quiet) as update:
        gallery.finish(results, failures, update)
    for failure in failures:
        say(failure)
    if not quiet:
        news = f", {new} of them new" if new < shown else ""
        lacking = f" It lacks {_count(lost)}." if lost else ""
        say(f"Wrote {Path(gallery.folder.name, INDEX.name)}, with {_count(shown)}{news}.{lacking}")
    return failures


@with_option_flags
def evidence(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT", help="A video, one camera's clips, or a folder.")
    ],
    output: Annotated[
        str | None, output_flag("FOLDER", "Default: NAME_START.evidence beside the input.")
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Write a part or a visit as it was and enhanced, with a report."""
    from rope_stream.evidence.choosing import choose_part
    from rope_stream.evidence.folder import PAGE, name_folder, write_evidence
    from rope_stream.pipeline.report import note_other_input

    settings, run_log = Settings.load(config, **options), RunLog(say)
    relay_log(quiet=settings.quiet)
    with show_progress(FrameCount(), quiet=settings.quiet) as update:
        source, settings = choose_part(inputs, settings, run_log, update)
        note_other_input(config, source.files, run_log.tell)
        output = name_folder(source.name, settings.start) if output is None else output
        write_evidence(source, output, settings, run_log, update)
    if run_log.damage:
        damage = describe_damage(source.name, source.clips, run_log.damage)
        say(f"Warning: {damage} The report says so too.")
    if not settings.quiet:
        say(f"Wrote {output}. Begin with its {PAGE}.")
