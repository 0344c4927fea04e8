"""The library's calls for whole files."""

import os
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from rope_stream import TYPE_CHECKING
from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.run_log import Progress, RunLog, describe_damage, ignore_progress
from rope_stream.core.summary import Summary
from rope_stream.image.levels import Array
from rope_stream.media.stills.reader import is_still
from rope_stream.pipeline.enhancer import means_bgr
from rope_stream.pipeline.files import enhance_file
from rope_stream.pipeline.frames import read_arrays
from rope_stream.pipeline.report import note_other_input
from rope_stream.pipeline.task import find_source
from rope_stream.settings.cameras import resolve_inputs
from rope_stream.settings.schema import Config, Settings

if TYPE_CHECKING:
    from rope_stream.events.visits import Event

Name = str | os.PathLike[str]


def enhance_video(
    input: Name | Sequence[Name],
    output: Name | None = None,
    *,
    on_progress: Progress | None = None,
    on_notice: Callable[[str], None] | None = None,
    config: Config = None,
    **options: Any,
) -> Summary:
    """Enhance a video, a still, a sequence of stills or a camera. Other keywords are option names.

    `output` is a file, folder, address or "-"; by default NAME.enhanced.EXT beside the input.
    `on_progress` gets the frames done and an estimate of the total, or None. Both callbacks may
    be called from other threads. Ctrl-C keeps what was done as NAME.partial.EXT.
    """
    names, settings = resolve_inputs(_list_names(input), config, **options)
    if settings.dry_run:
        raise SettingsError("dry_run is for the command. Use `rope-stream enhance --dry-run`.")
    output, run_log = None if output is None else os.fspath(output), RunLog(on_notice)
    note_other_input(config, names, run_log.notice)
    return enhance_file(names, output, settings, run_log, on_progress or ignore_progress)


def enhance_frames(
    input: Name | int | Sequence[Name],
    *,
    channels: str = "rgb",
    on_notice: Callable[[str], None] | None = None,
    config: Config = None,
    **options: Any,
) -> Generator[tuple[float, Array], None, None]:
    """Each frame of a video or a camera: its time in seconds, and an upright uint8 array of it.

    `channels` is "rgb" or "bgr", and other keywords are option names. The source is closed when
    the loop ends or is left. Damage gives a warning at the end.
    """
    given = str(input) if isinstance(input, int) else input
    names, settings = resolve_inputs(_list_names(given), config, **options)
    is_bgr, run_log = means_bgr(channels), RunLog(on_notice)
    source = find_source(names, None, settings, run_log)
    if len(source.files) == 1 and is_still(source.name):
        source = replace(source, stills=(source.name,))

    def iterate() -> Generator[tuple[float, Array], None, None]:
        yield from read_arrays(source, settings, run_log, is_bgr=is_bgr)
        if run_log.damage:
            warnings.warn(describe_damage(source.name, source.clips, run_log.damage), stacklevel=2)

    return iterate()


def find_events(
    input: Name | Sequence[Name],
    *,
    on_progress: Progress | None = None,
    on_notice: Callable[[str], None] | None = None,
    config: Config = None,
    **options: Any,
) -> "list[Event]":
    """When something moves or stands in view of a fixed camera, in videos or folders of them.

    Other keywords are option names. A named file that cannot be read raises InputError. One
    within a folder gives a warning, and the rest are still looked through.
    """
    from rope_stream.events.search import search  # `enhance_video` need not wait for it.

    names, run_log, events = _list_names(input), RunLog(on_notice), []
    with closing(
        search(names, Settings.load(config, **options), run_log, on_progress or ignore_progress)
    ) as results:
        for result in results:
            if result.failure and result.input in names:
                raise InputError(result.failure)
            if result.failure:
                warnings.warn(result.failure, stacklevel=2)
            for notice in result.notices:
                run_log.tell(f"{result.input}: {notice}")
            events += result.events
    return events


def _list_names(input: Name | Sequence[Name]) -> list[str]:
    given = [input] if isinstance(input, str | os.PathLike) else input
    return [os.fspath(name) for name in given]
