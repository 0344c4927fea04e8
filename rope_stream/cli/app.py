"""The commands, and running the one that was typed.

Each imports what it needs when it runs, which keeps --help quick.
"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from rope_stream.cli import opening
from rope_stream.cli.analyze import analyze
from rope_stream.cli.enhance import enhance
from rope_stream.cli.events import events, evidence
from rope_stream.cli.flags import output_flag
from rope_stream.cli.help import GroupedCommand, RootCommand
from rope_stream.cli.live import preview, record
from rope_stream.cli.printing import exit_code_for, relay_log, say
from rope_stream.cli.streams import StdoutClosedError
from rope_stream.core.errors import RopeStreamError
from rope_stream.core.memory import take_over_process
from rope_stream.settings.schema import COMMANDS, OPEN

app = typer.Typer(
    cls=RootCommand,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rope-stream {version('rope-stream')}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Make dark video watchable."""


for command in (opening.open, enhance, events, evidence, preview, record, analyze):
    app.command(cls=GroupedCommand)(command)


@app.command()
def demo(
    output: Annotated[Path, output_flag("FOLDER", "Where to write the files.")] = Path(
        "rope-stream-demo"
    ),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier demo.")
    ] = False,
) -> None:
    """Make a night clip, enhance it, and write before and after."""
    from rope_stream.demo import make_demo

    for path in make_demo(output, overwrite=overwrite):
        say(f"Wrote {path}")


@app.command()
def doctor() -> None:
    """Show the back ends, encoders and cameras that work here."""
    from rope_stream.doctor import examine

    for heading, rows in examine().items():
        print(heading)
        for name, finding in rows.items():
            print(f"  {name:<20}{finding}")


def _complete(words: list[str]) -> list[str]:
    """`rope-stream FILE` stands for `rope-stream open FILE`. A command's name comes first."""
    if not words:
        return ["--help"]
    first, commands = words[0], (*COMMANDS, "demo", "doctor")
    is_file = "." in first or os.sep in first or os.path.exists(first)  # noqa: PTH110
    return [OPEN, *words] if is_file and first not in commands and first[0] != "-" else words


def dispatch() -> int:
    """The exit code."""
    take_over_process()
    relay_log()
    command = typer.main.get_command(app)
    try:
        try:
            with command.make_context("rope-stream", _complete(sys.argv[1:])) as context:
                command.invoke(context)
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except typer.Exit as ending:
        return ending.exit_code
    except RopeStreamError as error:
        say(str(error))
        return exit_code_for(error)
    except StdoutClosedError:
        return 1
    except MemoryError:
        say("There is not enough memory. Close other programs, or scale the input down.")
        return 1
    except Exception as error:
        # Typer's usage errors have no public base class that lasts across its versions.
        if not hasattr(error, "format_message"):
            raise
        say(f"{error.format_message().rstrip('.')}. See --help.")
        return 2
    return 0
