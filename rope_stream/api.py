"""The library's call for a whole file."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from rope_stream.batch.chunked import ChunkWorkers
from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.summary import Summary
from rope_stream.pipeline.report import note_other_input
from rope_stream.pipeline.video import enhance_one
from rope_stream.settings.cameras import resolve_inputs

Name = str | os.PathLike[str]


def enhance_video(
    input: Name | Sequence[Name],
    output: Name | None = None,
    *,
    on_progress: Progress | None = None,
    on_notice: Callable[[str], None] | None = None,
    config: Name | None = None,
    **options: Any,
) -> Summary:
    """Enhance a video, a still, a sequence of stills or a camera. Other keywords are option names.

    `output` is a file, folder, address or "-"; by default NAME.enhanced.EXT beside the input.
    `on_progress` gets the frames done and an estimate of the total, or None. Both callbacks may
    be called from other threads. Ctrl-C keeps what was done as NAME.partial.EXT.
    """
    given = [input] if isinstance(input, str | os.PathLike) else list(input)
    names, settings = resolve_inputs([os.fspath(name) for name in given], config, **options)
    if settings.dry_run:
        raise SettingsError("dry_run is for the command. Use `rope-stream enhance --dry-run`.")
    output, run_log = None if output is None else os.fspath(output), RunLog(on_notice)
    note_other_input(config, names, run_log.notice)
    workers = ChunkWorkers(names[0], settings, run_log.tell) if len(names) == 1 else None
    return enhance_one(names, output, settings, run_log, on_progress, workers)
