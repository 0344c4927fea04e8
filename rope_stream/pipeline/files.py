"""The file runner: doing a task of any kind, with a report if one is asked for."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rope_stream.core.run_log import Progress, RunLog, ignore_progress
from rope_stream.core.summary import Summary
from rope_stream.media.common.opening import check_readable
from rope_stream.media.write.destination import OutputKind, check_folder_of
from rope_stream.pipeline.live.restream import restream
from rope_stream.pipeline.report import CurveLog, describe_file, identify, write_report
from rope_stream.pipeline.sequence import write_sequence
from rope_stream.pipeline.size_limit import OversizeError, check_writing
from rope_stream.pipeline.source import Source
from rope_stream.pipeline.stills import read_part_of_still, write_still
from rope_stream.pipeline.task import Hooks, Task, TaskKind, find_size_and_date, plan_task
from rope_stream.pipeline.video import write_video
from rope_stream.settings.schema import Settings

SIZE_TRIES, RETRY_MARGIN = 3, 0.93


class Done(NamedTuple):
    summary: Summary
    encoder: dict[str, Any]


def rehearse(task: Task) -> str:
    """A dry run: the name that the result would get. It raises what `run_task` first would."""
    name, run_log = task.name, RunLog()
    if task.kind == TaskKind.STILL:
        read_part_of_still(task, run_log)
    elif task.kind != TaskKind.RESTREAM:
        with task.open(run_log) as clip:
            name = task.name_result(clip)
            if task.kind == TaskKind.VIDEO:
                check_writing(clip, name, task.settings)
    makes_folder = task.kind == TaskKind.SEQUENCE
    if task.output.kind in (OutputKind.FILE, OutputKind.BESIDE_INPUT) and not makes_folder:
        check_folder_of(name)
    return name


def run_task(task: Task, run_log: RunLog, hooks: Hooks, chunk_dir: Path | None = None) -> Done:
    """`chunk_dir` is for a caller that has had the chunks of a long video made there already."""
    aim, tries = 1.0, SIZE_TRIES
    while True:
        write = partial(_write, task, run_log, aim, chunk_dir)
        try:
            return _with_report(task, hooks, write) if task.settings.report else write(hooks)
        except OversizeError as error:
            if not (tries := tries - 1):
                raise
            run_log.tell("The result was over --max-size, so it is made again with fewer bits.")
            aim *= RETRY_MARGIN / error.excess


def enhance_file(
    inputs: list[str] | Source,
    output: str | None,
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress = ignore_progress,
) -> Summary:
    task = plan_task(inputs, output, settings, run_log)
    return run_task(task, run_log, Hooks(on_progress)).summary


def _write(task: Task, run_log: RunLog, aim: float, chunk_dir: Path | None, hooks: Hooks) -> Done:
    started = time.perf_counter()
    match task.kind:
        case TaskKind.STILL | TaskKind.FRAME:
            written = write_still(task, run_log, hooks)
        case TaskKind.SEQUENCE:
            written = write_sequence(task, run_log, hooks)
        case TaskKind.VIDEO:
            written = write_video(task, run_log, hooks, aim, chunk_dir)
        case TaskKind.RESTREAM:
            written = restream(task, run_log, hooks.on_progress)
    summary = Summary(
        input=task.source.name,
        output=written.path,
        frames=written.frames,
        width=written.size[0],
        height=written.size[1],
        codec=written.codec,
        backend=written.enhancer.backend,
        backend_reason=written.enhancer.backend_reason,
        elapsed_s=time.perf_counter() - started,
        notices=run_log.notices,
        damage=run_log.damage,
        dropped=written.dropped,
        input_bytes=round((task.input_bytes or 0) * written.input_share) or None,
        output_bytes=None if task.output.is_stream else find_size_and_date([written.path])[0],
        reused_frames=written.reused_frames,
        clips=task.source.clips,
    )
    return Done(summary, written.encoder)


def _with_report(task: Task, hooks: Hooks, write: Callable[[Hooks], Done]) -> Done:
    files, curves = task.source.files, CurveLog()
    for file in files:
        check_readable(file)
    with task.make_destination(task.settings.report or "", shows_picture=False) as report:
        inputs = [identify(file) for file in files]
        done = write(hooks._replace(on_curve=curves.add))
        entry = describe_file(done.summary, inputs, done.encoder, curves)
        if task.source.pieces:
            entry["input"] = {"path": done.summary.input, "clips": inputs}
        write_report(report, task.settings, [entry])
        report.publish()
    return done
