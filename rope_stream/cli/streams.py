"""Standard streams that are closed, full, or no longer read by anyone."""

import io
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TextIO

from rope_stream.core.errors import OutputError


class _GuardedStream:
    """After its first failure, it calls `on_failure` and writes to the null device."""

    def __init__(self, stream: TextIO, on_failure: Callable[[OSError], None]) -> None:
        self._stream, self._on_failure = stream, on_failure

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if text != "":  # Typer probes a stream by writing nothing, and would swallow the error.
            self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            # Python flushes again at exit, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            self._on_failure(error)


class StdoutClosedError(Exception):
    """Whoever read stdout has left, as `head` does. That needs no message."""


def outliving_reader(*, writes_files: bool = True) -> AbstractContextManager[None]:
    """Around printing. A command that has files to write goes on when nobody reads any more."""
    return suppress(StdoutClosedError) if writes_files else nullcontext()


def _report_stdout_failure(error: OSError) -> None:
    if isinstance(error, BrokenPipeError):
        raise StdoutClosedError from None
    raise OutputError(f"Cannot write to stdout: {error.strerror}. Send it elsewhere.") from None


def guard_standard_streams() -> None:
    """Messages that cannot be shown never stop the work. Data that cannot be written does."""
    # A file opened later would get a closed descriptor's number, and with it libraries' messages.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    stderr = sys.stderr or os.fdopen(descriptor, "w", closefd=False)
    for stream in (sys.stdout, stderr):
        if isinstance(stream, io.TextIOWrapper):  # Its encoding may lack a file name's letters.
            stream.reconfigure(errors="backslashreplace")
    sys.stderr = _GuardedStream(stderr, lambda error: None)
    if sys.stdout:
        sys.stdout = _GuardedStream(sys.stdout, _report_stdout_failure)
