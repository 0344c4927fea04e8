"""The analyze command."""

import json
from typing import Annotated, Any

import typer

from rope_stream.cli.flags import Config, with_option_flags
from rope_stream.cli.printing import relay_log, say, show_progress
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.settings.schema import Settings


@with_option_flags
def analyze(
    input: Annotated[str, typer.Argument(metavar="INPUT", help="A video or a still.")],
    output: Annotated[
        str | None, typer.Argument(metavar="[OUTPUT]", help="An enhanced copy, to compare with it.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw how the method sees INPUT, as a PNG.")
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Print the quality figures of a clip or still, or of a pair."""
    from rope_stream.analysis.figures import MEANINGS
    from rope_stream.analysis.survey import survey

    settings, run_log = Settings.load(config, **options), RunLog(say)
    relay_log(quiet=settings.quiet)
    with show_progress(quiet=settings.quiet) as update:
        found = survey([input, output] if output else [input], plot, settings, run_log, update)
    if run_log.damage:
        say(f"Warning: what was read is {list_places(run_log.damage)}.")
    if plot and not settings.quiet:
        say(f"Wrote {plot}.")
    if settings.json:
        print(json.dumps(found))
        return
    sides = [side for side in ("input", "output") if side in found]
    print(f"{'':<16}" + "".join(f"{side:>10}" for side in sides))
    for name, meaning in MEANINGS.items():
        if name in found["input"] or name in found.get("pair", {}):
            values = [found[side].get(name) for side in sides]
            if name not in found["input"]:
                values[-1] = found["pair"][name]
            cells = "".join(f"{'-' if v is None else format(v, '.2f'):>10}" for v in values)
            print(f"{name:<16}{cells}   {meaning}")
