"""Ending the process at Ctrl-C, SIGTERM or a closed terminal, wherever the signal finds it."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from rope_stream.cli.printing import say
from rope_stream.core.threads import STOP_SIGNALS

RESEND_S = 0.02


@contextmanager
def stopping_at_signals() -> Iterator[None]:
    """Each signal raises KeyboardInterrupt. After one, leaving in any way ends the process."""
    stopped_by: int | None = None
    is_stopping = False

    def interrupt(number: int, _frame: object) -> None:
        nonlocal stopped_by, is_stopping
        # Both a terminal and its shell send SIGHUP. The second must not cut the saving short.
        if is_stopping and signal.Signals(number).name == "SIGHUP":
            return
        stopped_by, is_stopping = number, True
        raise KeyboardInterrupt

    def resend(ignored: "sys.UnraisableHookArgs") -> None:
        """Send the signal again if Python swallowed its KeyboardInterrupt, as in a finaliser."""
        nonlocal is_stopping
        if stopped_by and ignored.exc_type is KeyboardInterrupt:
            is_stopping = False
            threading.Timer(RESEND_S, _signal_main_thread, [stopped_by]).start()
        else:
            sys.__unraisablehook__(ignored)

    sys.unraisablehook = resend
    outcome = ""
    # `nohup` asks for a closed terminal to be ignored.
    taken = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    try:
        for number in taken:
            signal.signal(number, interrupt)
        yield
    except KeyboardInterrupt as interruption:
        stopped_by, outcome = stopped_by or signal.SIGINT, str(interruption)
    finally:
        # Also after another error: a library being imported can turn the interrupt into one.
        if stopped_by:
            _exit(stopped_by, outcome)
    for number in taken:  # The work is done, and nothing is left to catch an interrupt.
        signal.signal(number, signal.SIG_DFL)


def _signal_main_thread(number: int) -> None:
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:  # A signal to this thread would not wake the main one from a wait.
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def _exit(stopped_by: int, outcome: str) -> NoReturn:
    try:
        say(f"Stopped. {outcome}".strip())
        sys.stdout.flush()
    finally:
        # An orderly exit would wait for an encoder or a solver that is still busy.
        os._exit(128 + stopped_by)
