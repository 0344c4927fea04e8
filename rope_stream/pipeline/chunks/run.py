"""A file's way through chunks: plan them, have the missing ones made, and join them."""

import itertools
import os
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from pathlib import Path

from rope_stream.core.errors import InputError, OutputError, RopeStreamError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.staging import Staging, staging_folder
from rope_stream.core.threads import Stages
from rope_stream.image.levels import Curve
from rope_stream.jobs.job import Job
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.compare import Comparison
from rope_stream.media.read.parts import read_other_tracks
from rope_stream.media.write.destination import Destination, write_failure
from rope_stream.media.write.writer import Writer, open_dry_writer
from rope_stream.pipeline.chunks.enhancing import ChunkJob
from rope_stream.pipeline.chunks.folder import (
    ChunkFolder,
    describe_input,
    describe_work,
    holding_folder,
)
from rope_stream.pipeline.chunks.planning import Chunk, choose_length_s, may_be_split, plan_chunks
from rope_stream.pipeline.chunks.store import ChunkNotes, read_notes, read_stored_packets
from rope_stream.pipeline.report import unpack_curves
from rope_stream.pipeline.task import Hooks, Task, TaskKind, Written
from rope_stream.pipeline.unchanged import UnchangedTally
from rope_stream.settings.groups import ReadOptions
from rope_stream.settings.idle import Idle, note_idle

CODECS_WITH_INLINE_HEADERS = ("h264", "hevc")
SLOW_JOIN_FRAMES = 30_000
"""Joining this many takes some ten seconds, in which the progress bar stands at its end."""
AFRESH = (
    "The input, the options or rope-stream have changed, so the chunks of an earlier run are made "
    "again."
)


def write_in_chunks(
    task: Task, clip: Clip, name: str, run_log: RunLog, hooks: Hooks, chunk_dir: Path | None
) -> Written | None:
    """None if the clip is to run in one piece. See `run_task` for `chunk_dir`."""
    if not (length_s := choose_length_s(task, clip, name, run_log)):
        return None
    task.make_folder()
    try:
        with nullcontext(chunk_dir) if chunk_dir else holding_folder(name) as path:
            run = ChunkedRun(task, clip, name, run_log, path, length_s)
            return run.write(hooks, has_workers=not chunk_dir) if run.chunks else None
    except OSError as error:
        raise write_failure(name, error) from None


def plan_missing_chunks(task: Task, run_log: RunLog, chunk_dir: Path) -> tuple[list[Job], float]:
    """For a caller with workers: the jobs that must run first, and the share that is done."""
    if task.kind != TaskKind.VIDEO or task.source.stills:
        return [], 0
    if not may_be_split(task.source.name, task.settings):
        return [], 0
    with task.open(run_log) as clip:
        name = task.name_result(clip)
        if not (length_s := choose_length_s(task, clip, name, run_log)):
            return [], 0
        run = ChunkedRun(task, clip, name, run_log, chunk_dir, length_s)
        open_dry_writer(run.shown, name, task.settings.for_writing, run_log).close()
        return run.prepare_jobs(), run.reused / max(run.total, 1)


class ChunkedRun:
    def __init__(
        self, task: Task, clip: Clip, name: str, run_log: RunLog, path: Path, length_s: float
    ) -> None:
        """Plans the chunks in that folder, unless an earlier run has. There may be none."""
        self._task, self._clip, self._name, self._run_log = task, clip, name, run_log
        self.shown = Comparison(clip).clip if task.settings.compare else clip
        work = describe_work(clip.name, Path(name).suffix, task.settings)
        path.mkdir(parents=True, exist_ok=True)
        self._input, self._folder = work["input"], (folder := ChunkFolder(path, work))
        if not (chunks := folder.read_plan()):
            if folder.finished():
                run_log.tell(AFRESH)
            chunks = plan_chunks(clip, task.settings.for_picture, length_s, run_log)
            folder.start_afresh(chunks)
        self.chunks = chunks
        self._notes = {chunk: read_notes(folder.path_of(chunk)) for chunk in chunks}
        kept = [chunk for chunk in chunks if self._notes[chunk]]
        self.total, self.reused = (sum(chunk.frames for chunk in own) for own in (chunks, kept))
        if self.reused:
            run_log.tell(
                f"Reusing {len(kept)} of {len(chunks)} chunks from an earlier run, "
                f"{self.reused / self.total:.0%} of the frames."
            )

    def prepare_jobs(self) -> list[Job]:
        """One for each chunk that is missing or is not whole."""
        clip, jobs = self._clip, []
        rates = {name: getattr(clip, name) for name in ("bitrate", "mean_rate", "usual_rate")}
        for chunk in (chunk for chunk in self.chunks if not self._notes[chunk]):
            (path := self._folder.path_of(chunk)).unlink(missing_ok=True)
            jobs.append(Job(ChunkJob(chunk, path, self._name, rates).run, clip.name, chunk.frames))
        return jobs

    def write(self, hooks: Hooks, *, has_workers: bool) -> Written:
        task, run_log, jobs = self._task, self._run_log, self.prepare_jobs()
        if jobs and not has_workers:
            raise InputError(f"{self._clip.name} changed while it was enhanced. Run this again.")
        # The writer comes first, so that whatever it refuses comes before hours of work.
        with (
            staging_folder(self._folder.path) as staging_dir,
            task.make_destination(self._name, staging_dir) as destination,
            closing(Writer(self.shown, destination, task.settings.for_writing, run_log)) as writer,
        ):
            try:
                self._make(jobs, staging_dir, hooks.on_progress)
            except KeyboardInterrupt:
                self._check_input()
                self._join_the_start(writer, staging_dir)
                raise self._interruption(writer, destination) from None
            notes = [self._notes[chunk] or self._read_whole(chunk) for chunk in self.chunks]
            hooks.on_progress(self.total, self.total)
            self._join_all(writer, destination, sum(own.frames for own in notes))
        note_idle(task.settings, run_log, Idle.CHUNKS)
        _gather_notes(notes, run_log, hooks.on_curve)
        written = Written.of_video(destination.path, writer, notes[0], self._clip)
        return written._replace(reused_frames=self.reused)

    def _make(self, jobs: list[Job], staging_dir: Path, on_progress: Progress) -> None:
        from rope_stream.jobs.running import run_jobs  # Only a long file waits for it to load.

        def tell(done: int, _total: int | None) -> None:
            on_progress(self.reused + done, self.total)

        tell(0, None)
        staging = Staging(staging_dir, Path(os.path.realpath(self._name)))
        try:
            # After a failure the rest are still made, so that the next run has less to do.
            outcomes = list(run_jobs(jobs, self._task.settings, staging, self._run_log.tell, tell))
            if failure := next((outcome.error for outcome in outcomes if outcome.error), None):
                raise failure
        except RopeStreamError as error:
            self._check_input()
            raise type(error)(f"{error} {self._say_what_is_kept()}".strip()) from None
        self._check_input()

    def _join_all(self, writer: Writer, destination: Destination, frames: int) -> None:
        if self.total >= SLOW_JOIN_FRAMES:
            self._run_log.tell(f"Joining {len(self.chunks)} chunks. That can take some minutes.")
        with Stages() as stages, stages.deferring_interrupts():
            paths = [*map(self._folder.path_of, self.chunks)]
            self._join(writer, paths, self._clip.options, stages)
            if stages.interrupted:
                raise self._interruption(writer, destination)
            self._check_input()
            if writer.frames != frames:
                raise OutputError(f"A chunk of {self._name} changed on the disk. Run this again.")
            destination.publish(self._task.modified_ns)
            self._folder.start_afresh([])

    def _check_input(self) -> None:
        """Each chunk opens it anew, and so does the join, which takes the sound from it."""
        with suppress(OSError):
            if describe_input(self._clip.name) == self._input:
                return
        self._folder.start_afresh([])
        raise InputError(
            f"{self._clip.name} has changed while it was enhanced, so its chunks do not fit "
            "together. Run this again once the file is complete."
        ) from None

    def _read_whole(self, chunk: Chunk) -> ChunkNotes:
        if not (notes := read_notes(self._folder.path_of(chunk))):
            raise OutputError(
                f"A chunk of {self._name} is not whole. Check the disk, and run this again."
            )
        return notes

    def _join_the_start(self, writer: Writer, staging_dir: Path) -> None:
        """Up to the first frame that is missing."""
        paths = list(itertools.takewhile(Path.exists, map(self._folder.path_of, self.chunks)))
        if len(paths) < len(self.chunks):
            paths += self._folder.unfinished(self.chunks[len(paths)], staging_dir)
        packets = (p for path in paths for p in read_stored_packets(path, writer.time_base, None))
        if frames := sum(1 for _ in packets):
            with Stages() as stages, stages.deferring_interrupts():
                self._join(writer, paths, self._clip.options._replace(frames=frames), stages)

    def _join(
        self, writer: Writer, paths: list[Path], options: ReadOptions, stages: Stages
    ) -> None:
        header = writer.codec_header if writer.codec in CODECS_WITH_INLINE_HEADERS else None
        video = (p for path in paths for p in read_stored_packets(path, writer.time_base, header))
        with (
            closing(writer),
            closing(read_other_tracks(self._clip, options, self._run_log)) as items,
        ):
            for packet in writer.merge(items, video):
                writer.write(packet)
                if stages.interrupted:
                    break

    def _say_what_is_kept(self) -> str:
        if not (finished := len(self._folder.finished())):
            return ""
        return (
            f"{finished} of {len(self.chunks)} chunks are kept in {self._folder.path}, and the "
            "same command goes on from them."
        )

    def _interruption(self, writer: Writer, destination: Destination) -> KeyboardInterrupt:
        kept = (
            f"Kept {writer.frames} frames as {destination.keep_as_partial()}."
            if writer.frames
            else ""
        )
        return KeyboardInterrupt(f"{kept} {self._say_what_is_kept()}".strip())


def _gather_notes(
    notes: list[ChunkNotes], run_log: RunLog, on_curve: Callable[[Curve], None]
) -> None:
    tally = UnchangedTally()
    for own in notes:
        tally.reasons.update(own.unchanged)
        run_log.add_damage(own.damage)
        for notice in own.notices:
            run_log.notice(notice)
        for curve in unpack_curves(own.curves) if own.curves else ():
            on_curve(curve)
    tally.explain(run_log)
