"""The analyze command."""

import json
import statistics
from contextlib import ExitStack
from typing import Annotated, Any

import typer

from rope_stream.cli.flags import Config, with_option_flags
from rope_stream.cli.printing import printable, relay_log, say
from rope_stream.cli.progress import FrameCount, show_progress
from rope_stream.cli.streams import outliving_reader
from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.settings.idle import Idle, note_idle
from rope_stream.settings.schema import OUTPUT, Settings


def _file_flag(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help, rich_help_panel=OUTPUT)


@with_option_flags
def analyze(
    input: Annotated[str, typer.Argument(metavar="INPUT", help="A video, a still or a folder.")],
    output: Annotated[
        str | None, typer.Argument(metavar="[OUTPUT]", help="An enhanced copy, to compare with it.")
    ] = None,
    plot: Annotated[
        str | None, _file_flag("Draw how the method sees INPUT, as PNG, SVG or PDF.")
    ] = None,
    csv: Annotated[str | None, _file_flag("Write a row of figures for each file or pair.")] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Print the quality figures of clips or stills, or of pairs."""
    from rope_stream.analysis.folders import list_pairs
    from rope_stream.analysis.survey import to_row, write_csv
    from rope_stream.media.write.destination import Destination, check_destination

    settings, run_log = Settings.load(config, **options), RunLog(say)
    relay_log(quiet=settings.quiet)
    names = [input, output] if output else [input]
    pairs = list_pairs(names, run_log)
    if plot and pairs != [names]:
        raise SettingsError("--plot draws one file. Name one in place of the folder.")
    if not (plot or csv):
        note_idle(settings, run_log, Idle.ANALYZE_WITHOUT_FILES)
    with ExitStack() as stack:
        if csv:
            check_destination(
                csv, [n for pair in pairs for n in pair], overwrite=settings.overwrite
            )
            if csv == "-":
                raise SettingsError("--csv writes a file. Name one, or use --json for stdout.")
            destination = stack.enter_context(Destination(csv, overwrite=settings.overwrite))
        tried = (_survey(pair, plot, settings, run_log, writes_files=bool(csv)) for pair in pairs)
        surveys = [found for found in tried if found]
        if csv and surveys:
            destination.write(write_csv([to_row(found) for found in surveys]))
            destination.publish()
    for name in filter(None, (plot, csv) if surveys and not settings.quiet else ()):
        say(f"Wrote {name}.")
    if surveys and not settings.json:
        if pairs != [names]:
            print(
                printable(
                    f"The means over {len(surveys)} of {len(pairs)} in {' and '.join(names)}:"
                )
            )
        _print_means(surveys)
    raise typer.Exit(1 if len(surveys) < len(pairs) else 0)


def _survey(
    names: list[str], plot: str | None, settings: Settings, run_log: RunLog, *, writes_files: bool
) -> dict[str, Any] | None:
    from rope_stream.analysis.survey import survey

    try:
        with show_progress(FrameCount(), quiet=settings.quiet) as update:
            found = survey(names, plot, settings, run_log, update)
    except InputError as error:
        say(str(error))
        return None
    if run_log.damage:
        say(f"Warning: what was read of {' and '.join(names)} is {list_places(run_log.damage)}.")
        run_log.forget_damage()
    if settings.json:
        with outliving_reader(writes_files=writes_files):
            print(json.dumps(found), flush=True)
    return found


def _print_means(surveys: list[dict[str, Any]]) -> None:
    from rope_stream.analysis.figures import MEANINGS

    def format_mean(part: str, name: str) -> str:
        known = [value for found in surveys if (value := found[part].get(name)) is not None]
        return f"{statistics.fmean(known):>10.2f}" if known else f"{'-':>10}"

    first = surveys[0]
    sides = [side for side in ("input", "output") if side in first]
    print(f"{'':<16}" + "".join(f"{side:>10}" for side in sides))
    for name, meaning in MEANINGS.items():
        if name in first["input"] or name in first.get("pair", {}):
            parts = sides if name in first["input"] else ["input", "pair"]
            print(f"{name:<16}{''.join(format_mean(part, name) for part in parts)}   {meaning}")
