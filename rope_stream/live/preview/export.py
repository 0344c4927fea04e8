"""Saving the previewed file with the settings on screen, through the same call as `enhance`."""

import math
import os
import shlex
import shutil
import subprocess
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from rope_stream.api import enhance_video
from rope_stream.archive.chunked import folder_for
from rope_stream.core.errors import describe_failure
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.media.common.paths import RESULT_MARK, exists, mark_name, numbered_names
from rope_stream.media.decode.reader import open_clip
from rope_stream.media.output.containers import choose_container
from rope_stream.settings.schema import Settings, default_of, output_options

JOIN_S = 10.0


class _CancelledError(Exception):
    pass


def choose_options(settings: Settings, part: tuple[float, float | None]) -> dict[str, Any]:
    """Those that differ from the preset's."""
    # Rounded down, so that the first marked frame is inside and the one after the last is not.
    start_ms, end_ms = (None if s is None else math.floor(1000 * s + 1e-3) for s in part)
    duration = end_ms and (end_ms - (start_ms or 0)) / 1000
    settings = replace(settings, start=(start_ms or 0) / 1000, duration=duration, frames=None)
    options = {
        n: v for n, v in output_options(settings).items() if v != default_of(n, settings.preset)
    }
    return {"preset": settings.preset} | options


def write_command(source: str, output: str, options: dict[str, Any]) -> str:
    words = [
        "rope-stream",
        "enhance",
        f"./{source}" if source.startswith("-") else source,
        "-o",
        output,
    ]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        words += [flag] if value is True else [flag, str(value).removesuffix(".0")]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _choose_name(source: str, settings: Settings) -> str:
    """A free one beside the source, or in the working folder if nothing can be written there."""
    with closing(open_clip(source, replace(settings, bitrate=None), RunLog())) as clip:
        ending = RESULT_MARK + choose_container(clip, settings.codec)
    path = Path(source) if os.access(Path(source).parent, os.W_OK) else Path(Path(source).name)
    names = (mark_name(name, ending) for name in numbered_names(path))
    return str(next(name for name in names if not (exists(name) or exists(folder_for(name)))))


class Export:
    """Runs on its own thread from the moment that it is made."""

    def __init__(
        self,
        source: str,
        settings: Settings,
        part: tuple[float, float | None],
        log: Callable[[str], None],
    ) -> None:
        self._source, self._log, self._options = source, log, choose_options(settings, part)
        self._is_cancelled = threading.Event()
        self.state, self.output, self.fraction = "running", "", 0.0
        self._notes: list[str] = []
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        self._is_cancelled.set()

    def close(self) -> None:
        self.cancel()
        self._thread.join(JOIN_S)

    def describe(self) -> dict[str, Any]:
        is_done = self.state == "done"
        return {
            "state": self.state,
            "progress": self.fraction,
            "name": Path(self.output).name,
            "command": write_command(self._source, self.output, self._options) if is_done else None,
            "notes": list(self._notes),
        }

    def _advance(self, done: int, total: int | None) -> None:
        if self._is_cancelled.is_set():
            raise _CancelledError
        self.fraction = min(done / total, 1) if total else 0

    def _run(self) -> None:
        try:
            self.output = _choose_name(self._source, Settings(**self._options))
            summary = enhance_video(
                self._source,
                self.output,
                on_progress=self._advance,
                on_notice=self._notes.append,
                **self._options,
            )
        except Exception as error:
            if self.output:  # Nothing here would resume them.
                shutil.rmtree(folder_for(Path(self.output)), ignore_errors=True)
            is_cancelled = isinstance(error, _CancelledError)
            self._notes = [] if is_cancelled else [describe_failure(error)]
            self.state = "cancelled" if is_cancelled else "failed"
        else:
            if summary.damage:
                self._notes.append(f"The input is {list_places(summary.damage)}.")
            self._log(f"Wrote {summary.output}: {summary.frames} frames.")
            self.state, self.fraction = "done", 1.0
