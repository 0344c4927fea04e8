"""Writing a video. In one piece, decoding, enhancing, encoding and writing all overlap."""

from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from rope_stream.backends import choose_backend
from rope_stream.core.quota import count_cores, count_enhancing_cores
from rope_stream.core.run_log import RunLog
from rope_stream.core.threads import Stages
from rope_stream.media.capture.pacing import RECORDING_LAG, UNLIMITED_LAG
from rope_stream.media.common.clip import Clip
from rope_stream.media.write.destination import Destination
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.chunks.run import write_in_chunks
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.pipeline.real_time import for_real_time
from rope_stream.pipeline.shedding import DropCounter
from rope_stream.pipeline.size_limit import check_result_size, plan_size
from rope_stream.pipeline.task import Hooks, Task, Written
from rope_stream.settings.idle import Idle, note_idle
from rope_stream.settings.schema import Settings


def write_video(
    task: Task, run_log: RunLog, hooks: Hooks, aim: float, chunk_dir: Path | None
) -> Written:
    """`aim` is the share of --max-size to plan for."""
    on_gpu = not hooks.on_frame and _decodes_on_gpu(task.settings, run_log)
    with Stages() as stages, ExitStack() as until_reading:
        clip = until_reading.enter_context(stages.call(partial(task.open, run_log, on_gpu=on_gpu)))
        name = task.name_result(clip)
        if not hooks.on_frame and (
            written := write_in_chunks(task, clip, name, run_log, hooks, chunk_dir)
        ):
            return written
        note_idle(task.settings, run_log, Idle.ONE_PIECE)
        return _OnePiece(task, clip, run_log, hooks, stages).write(name, aim, until_reading)


def _decodes_on_gpu(settings: Settings, run_log: RunLog) -> bool:
    if settings.decoder != "nvdec":
        return False
    if (backend := choose_backend(settings.backend).name) != "cuda":
        note_idle(settings, run_log, Idle.NO_GPU, subject=backend)
        return False
    if settings.compare or settings.crop:
        note_idle(settings, run_log, Idle.HOST_FRAMES)
        return False
    return True


class _OnePiece:
    def __init__(
        self, task: Task, clip: Clip, run_log: RunLog, hooks: Hooks, stages: Stages
    ) -> None:
        self._task, self._clip, self._run_log = task, clip, run_log
        self._hooks, self._stages, self._drops = hooks, stages, DropCounter(run_log)
        settings = for_real_time(task.settings, run_log) if clip.is_live else task.settings
        # A file gets two threads even on two cores, where the codecs would else wait for one.
        least = min(count_cores(), 2) if task.source.files else 1
        self._loop = FrameLoop(
            FrameEnhancer.of(settings, max(count_enhancing_cores(), least)),
            clip,
            run_log,
            compares=settings.compare,
            on_frame=self._note_frame,
            lag=RECORDING_LAG if clip.is_real_time else UNLIMITED_LAG,
            on_drop=self._drops.add,
        )

    def write(self, name: str, aim: float, until_reading: ExitStack) -> Written:
        """`until_reading` closes the clip, unless the reading thread has taken that over."""
        task, clip, stages, run_log = self._task, self._clip, self._stages, self._run_log
        shown, budget = self._hooks.relabel(self._loop.shown), None
        if task.settings.max_size:
            shown, budget = stages.call(partial(plan_size, task, shown, name, aim))
        with task.make_destination(name) as destination:
            wanted = task.settings.for_writing
            writer = Writer(
                shown, destination, wanted, run_log, is_live=clip.is_live, budget=budget
            )
            with stages.deferring_interrupts():
                until_reading.pop_all()  # That thread may outlive this call.
                if task.output.is_stream:  # FFmpeg ignores signals while it waits on a pipe.
                    stages.call_until_flushed(partial(self._transcode, writer))
                else:
                    self._transcode(writer)
                self._conclude(destination, writer.frames)
        if budget and budget.scale < 1:
            run_log.notice("To fit --max-size, the picture is {}x{}.".format(*writer.size))
        self._loop.enhancer.unchanged.explain(run_log)
        written = Written.of_video(destination.path, writer, self._loop.enhancer, clip)
        return written._replace(dropped=self._drops.count + clip.skipped)

    def _transcode(self, writer: Writer) -> None:
        source, clip, loop, stages = self._task.source, self._clip, self._loop, self._stages
        with closing(writer):
            decoded = stages.start(source.read(clip, loop.enhancer.options))
            self._hooks.on_progress(0, clip.expected_frames)
            # What comes through a pipe may be live, and must not be held back.
            run = loop.run_file if source.files else loop.run
            enhanced = stages.start(item for item, _ in run(decoded))
            for packet in stages.start(writer.encode(enhanced), flushes=True):
                writer.write(packet)
                self._hooks.on_progress(writer.frames, clip.expected_frames)

    def _note_frame(self, enhanced: Enhanced) -> None:
        self._hooks.on_curve(enhanced.curve)
        if self._hooks.on_frame:
            self._hooks.on_frame(enhanced, self._clip)

    def _conclude(self, destination: Destination, frames: int) -> None:
        clip, is_interrupted = self._clip, self._stages.interrupted
        if clip.is_live and clip.receiver and (ending := clip.receiver.ending):
            self._run_log.notice(f"Lost {clip.name}: {ending}. `rope-stream record` reconnects.")
        # Ctrl-C is the normal end of a live source, so its file counts as complete.
        if is_interrupted and not (clip.is_live and frames):
            kept = destination.keep_as_partial() if frames else None
            raise KeyboardInterrupt(f"Kept {frames} frames as {kept}." if kept else "")
        check_result_size(destination, self._task.settings.max_size)
        destination.publish(self._task.modified_ns)
        if self._stages.interrupted:
            raise KeyboardInterrupt(f"Wrote {destination.name}: {frames} frames.")
