"""Running the command that was typed, and turning what goes wrong into a line and a code."""

import os
import sys

import typer

from rope_stream.cli.app import app
from rope_stream.cli.printing import exit_code_for, relay_log, say
from rope_stream.cli.streams import StdoutClosedError
from rope_stream.core.errors import RopeStreamError
from rope_stream.core.memory import take_over_process
from rope_stream.settings.schema import COMMANDS, OPEN


def _complete(words: list[str]) -> list[str]:
    """`rope-stream FILE` stands for `rope-stream open FILE`. A command's name comes first."""
    if not words:
        return ["--help"]
    first, commands = words[0], (*COMMANDS, "demo", "doctor")
    is_file = "." in first or os.sep in first or os.path.isfile(first)  # noqa: PTH113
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
