"""The command line: it parses, calls the library and prints."""

import gc
import os
import signal
import sys
from contextlib import suppress

import typer

from rope_stream.cli.app import app
from rope_stream.cli.printing import exit_code_for, relay_log, say
from rope_stream.errors import RopeStreamError


def main() -> None:
    stopped_by = signal.SIGINT

    def interrupt(number: int, _frame: object) -> None:
        nonlocal stopped_by
        stopped_by = signal.Signals(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    # The matrices here are tiny, and a pool of threads for them only takes time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # OpenCV's threads would spin after each small job, on cores that the encoder needs.
    for waiter in ("WORKER", "MAIN"):
        os.environ.setdefault(f"OPENCV_THREAD_POOL_ACTIVE_WAIT_{waiter}", "0")
    try:
        code = _run()
        gc.freeze()  # Spares the exit a search through every object of every library.
        sys.exit(code)
    except KeyboardInterrupt as interruption:
        say(f"Stopped. {interruption}".strip())
        with suppress(OSError):
            sys.stdout.flush()
        # An orderly exit would wait for an encoder or a solver that is still busy.
        os._exit(128 + stopped_by)


def _run() -> int:
    relay_log()
    command = typer.main.get_command(app)
    try:
        with command.make_context("rope-stream", sys.argv[1:] or ["--help"]) as context:
            try:
                command.invoke(context)
            finally:
                if sys.stdout:
                    sys.stdout.flush()
    except typer.Exit as ending:
        return ending.exit_code
    except RopeStreamError as error:
        say(str(error))
        return exit_code_for(error)
    except BrokenPipeError:
        # Whoever read stdout has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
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
