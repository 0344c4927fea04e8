"""Going through a clip or a still, or two side by side, for their figures and the plot."""

import csv
import importlib.util
import io
import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import av

from rope_stream.analysis.figures import ClipFigures, PairFigures
from rope_stream.analysis.scores import Sampler
from rope_stream.analysis.tracing import Tracer
from rope_stream.core.errors import InputError, OutputError, advise_install
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.orientation import Orientation
from rope_stream.media.frames.planes import pad_frame
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.sequence import open_sequence
from rope_stream.media.stills.reader import is_lossy_still, is_still
from rope_stream.media.write.destination import Destination, check_destination
from rope_stream.settings.idle import Idle, note_idle, note_idle_when_enhancing
from rope_stream.settings.schema import (
    Settings,
)

FORMAT_VERSION = 1
MIN_STRIDE, MAX_DETAILED = 10, 30
"""The costly figures come from every tenth frame, or from 30 frames of a longer clip."""
LOSSY_NOTICE = (
    "The output is lossy, which spoils loe: the encoder's own errors reverse the order of many "
    "pixels. Compare PNG, or --codec ffv1."
)


def survey(
    names: list[str],
    plot: str | None,
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress,
) -> dict[str, Any]:
    """What `--json` prints. `names` is the input, and the output if there is one."""
    with ExitStack() as stack:
        destination = stack.enter_context(_prepare_plot(plot, names, settings)) if plot else None
        clips = [stack.enter_context(_open(name, settings, run_log)) for name in names]
        _note_idle_options(names[0], settings, run_log, has_plot=bool(plot))
        if len(names) == 2 and _is_lossy(names[1], clips[1]):
            run_log.notice(LOSSY_NOTICE)
        expected = clips[0].expected_frames
        stride = max(MIN_STRIDE, (expected or 0) // MAX_DETAILED)
        sides, samplers = [ClipFigures() for _ in clips], [Sampler() for _ in clips]
        pair, tracer = PairFigures(), Tracer(settings) if plot else None
        for number, frames in enumerate(_in_step(names, clips, run_log)):
            samples = [sampler.take(frame) for sampler, frame in zip(samplers, frames, strict=True)]
            for side, sample in zip(sides, samples, strict=True):
                side.add(sample, in_detail=number % stride == 0)
            if len(samples) == 2 and number % stride == 0:
                pair.add(*samples)
            if tracer:
                tracer.add(
                    samples[0], frames[0].time, in_detail=number in (0, (expected or 0) // 2)
                )
            on_progress(number + 1, expected)
        if destination and tracer:
            from rope_stream.analysis.plot import draw_plot

            turned, brightness = Orientation(clips[0].display_matrix), [s.brightness for s in sides]
            format = Path(destination.name).suffix[1:].lower()
            destination.write(draw_plot(Path(names[0]).name, tracer, turned, brightness, format))
            destination.publish()
    found: dict[str, Any] = {"version": FORMAT_VERSION, "frames": len(sides[0].brightness)}
    for key, name, side in zip(("input", "output"), names, sides, strict=False):
        found[key] = {"path": name} | side.figures()
    return found | ({"pair": pair.figures()} if len(names) == 2 else {})


def _prepare_plot(plot: str, inputs: list[str], settings: Settings) -> Destination:
    if not importlib.util.find_spec("matplotlib"):
        raise OutputError(f"--plot needs Matplotlib. {advise_install('matplotlib')}.")
    if Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise OutputError(f"Cannot write the plot as {plot}. End the name in .png, .svg or .pdf.")
    check_destination(plot, inputs, overwrite=settings.overwrite)
    return Destination(plot, inputs, overwrite=settings.overwrite)


def _note_idle_options(name: str, settings: Settings, run_log: RunLog, *, has_plot: bool) -> None:
    if has_plot:
        note_idle_when_enhancing(settings, run_log)
    else:
        note_idle(settings, run_log, Idle.ANALYZE_WITHOUT_PLOT)
    if is_still(name):
        note_idle(settings, run_log, Idle.ANALYZE_STILL)


def _is_lossy(name: str, clip: Clip) -> bool:
    if not clip.video:
        return is_lossy_still(name)
    decoder = clip.video.codec_context
    return decoder.codec.lossy and decoder.profile != "High 4:4:4 Predictive"


def _open(name: str, settings: Settings, run_log: RunLog) -> Clip:
    reading = settings.for_reading._replace(crop=None)
    if is_still(name):
        # Its notices are about writing it, and nothing is written.
        return open_sequence(name, [name], reading._replace(start=0), RunLog())
    return open_clip(name, reading, run_log)


def _in_step(names: list[str], clips: list[Clip], run_log: RunLog) -> Iterator[list[av.VideoFrame]]:
    sizes = [(clip.first.width, clip.first.height) for clip in clips]
    width, height = sizes[-1]
    # An encoder may have padded the output by a pixel.
    if not (0 <= width - sizes[0][0] <= 1 and 0 <= height - sizes[0][1] <= 1):
        raise InputError(
            f"{names[0]} is {sizes[0][0]}x{sizes[0][1]} and {names[1]} is {width}x{height}. "
            "Compare two of one size, or analyze each alone."
        )
    streams = [clip.frames() for clip in clips]
    for number, frames in enumerate(itertools.zip_longest(*streams)):
        if None in frames:
            run_log.notice(
                f"{' and '.join(names)} differ in length, so only {number} frames count."
            )
            return
        yield [pad_frame(frame, width, height) for frame in frames]


FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def to_row(found: dict[str, Any]) -> dict[str, Any]:
    """From what `survey` returns."""
    sides = [side for side in ("input", "output") if side in found]
    row = {side: found[side]["path"] for side in sides} | {"frames": found["frames"]}
    for side in sides:
        row |= {f"{side}_{name}": value for name, value in found[side].items() if name != "path"}
    return row | dict(found.get("pair", {}))


def _as_cell(value: object) -> object:
    """A spreadsheet would run a name that looks like a formula, unless an apostrophe leads it."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def write_csv(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    # Names are quoted, since some spreadsheets also split at a semicolon.
    writer = csv.DictWriter(text, list(rows[0]), quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _as_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="surrogateescape")
