"""A file's way through chunks: plan them, have the missing ones made, and join them."""

import itertools
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

from rope_stream.core.errors import InputError, OutputError, RopeStreamError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.threads import Stages
from rope_stream.image.levels import Curve
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.compare import Comparison
from rope_stream.media.read.parts import read_other_tracks
from rope_stream.media.write.destination import Destination, write_failure
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.chunks.enhancing import ChunkJob
from rope_stream.pipeline.chunks.folder import ChunkFolder, describe_input, describe_work
from rope_stream.pipeline.chunks.planning import Chunk, plan_chunks
from rope_stream.pipeline.chunks.store import Findings, read_findings, read_packets
from rope_stream.pipeline.report import unpack_curves
from rope_stream.pipeline.unchanged import UnchangedTally
from rope_stream.settings.schema import Settings

CODECS_WITH_INLINE_HEADERS = ("h264", "hevc")
SLOW_JOIN_FRAMES = 30_000
"""Joining this many takes some ten seconds, in which the progress bar stands at its end."""
AFRESH = (
    "The input, the options or rope-stream have changed, so the chunks of an earlier run are made "
    "again."
)


class ChunkMaker(Protocol):
    """Whoever has workers."""

    def hold_folder(self, output: str) -> AbstractContextManager[Path]:
        """A folder for the output's chunks, in which no other run works."""

    def make(
        self, jobs: list[ChunkJob], scratch: Path, on_frames: Callable[[int], None]
    ) -> None: ...


class Joined(NamedTuple):
    writer: Writer
    findings: list[Findings]
    reused_frames: int


def describe_reuse(finished: int, chunks: int, share: float) -> str:
    return f"Reusing {finished} of {chunks} chunks from an earlier run, {share:.0%} of the frames."


class ChunkedRun:
    def __init__(
        self, clip: Clip, output: str, settings: Settings, run_log: RunLog, on_progress: Progress
    ) -> None:
        self._clip, self._output, self._settings = clip, output, settings
        self._run_log, self._on_progress = run_log, on_progress
        self._shown = Comparison(clip).clip if settings.compare else clip

    def run(self, maker: ChunkMaker, length_s: float, modified_ns: int | None) -> Joined | None:
        """None if the clip is not to be split after all."""
        work = describe_work(self._clip.name, Path(self._output).suffix, self._settings)
        self._input = work["input"]
        try:
            with maker.hold_folder(self._output) as path:
                self._folder = folder = ChunkFolder(path, work)
                folder.clear_scratch()
                folder.scratch.mkdir()
                try:
                    return self._run(maker, length_s, modified_ns)
                finally:
                    folder.clear_scratch()
        except OSError as error:
            raise write_failure(self._output, error) from None

    def _run(self, maker: ChunkMaker, length_s: float, modified_ns: int | None) -> Joined | None:
        folder, clip = self._folder, self._clip
        if not (chunks := folder.read_plan()):
            if folder.finished():
                self._run_log.tell(AFRESH)
            folder.start_afresh(
                chunks := plan_chunks(clip, self._settings, length_s, self._run_log)
            )
        if not chunks:
            return None
        self._chunks, self._total = chunks, sum(chunk.frames for chunk in chunks)
        found = {chunk: read_findings(folder.path_of(chunk)) for chunk in chunks}
        missing = [chunk for chunk in chunks if not found[chunk]]
        reused = self._total - sum(chunk.frames for chunk in missing)
        if reused:
            self._run_log.tell(
                describe_reuse(len(chunks) - len(missing), len(chunks), reused / self._total)
            )
        destination = Destination(
            self._output, [clip.name], overwrite=self._settings.overwrite, room=folder.scratch
        )
        # Made first, so that whatever it has to say or to refuse comes before hours of work.
        with (
            destination,
            closing(Writer(self._shown, destination, self._settings, self._run_log)) as writer,
        ):
            if missing:
                self._make(maker, missing, reused, writer, destination)
            self._check_input()
            findings = [found[chunk] or self._read_whole(chunk) for chunk in chunks]
            self._on_progress(self._total, self._total)
            if self._total >= SLOW_JOIN_FRAMES:
                self._run_log.tell(f"Joining {len(chunks)} chunks. That can take some minutes.")
            with Stages() as stages, stages.deferring_interrupts():
                self._join(writer, [*map(folder.path_of, chunks)], self._settings, stages)
                if stages.interrupted:
                    raise self._interruption(writer, destination)
                self._check_input()
                if writer.frames != sum(own.frames for own in findings):
                    raise OutputError(
                        f"A chunk of {self._output} changed on the disk. Run this again."
                    )
                destination.publish(modified_ns)
                folder.start_afresh([])
        return Joined(writer, findings, reused)

    def _make(
        self,
        maker: ChunkMaker,
        missing: list[Chunk],
        reused: int,
        writer: Writer,
        destination: Destination,
    ) -> None:
        folder, clip, suffix = self._folder, self._clip, Path(self._output).suffix
        jobs = [
            ChunkJob(c, folder.path_of(c), suffix, clip.bitrate, clip.mean_rate) for c in missing
        ]
        for job in jobs:
            job.path.unlink(missing_ok=True)
        self._on_progress(reused, self._total)
        try:
            maker.make(
                jobs, folder.scratch, lambda done: self._on_progress(reused + done, self._total)
            )
        except KeyboardInterrupt:
            self._check_input()
            self._join_the_start(writer)
            raise self._interruption(writer, destination) from None
        except RopeStreamError as error:
            self._check_input()
            raise type(error)(f"{error} {self._say_what_is_kept()}".strip()) from None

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

    def _read_whole(self, chunk: Chunk) -> Findings:
        if not (findings := read_findings(self._folder.path_of(chunk))):
            raise OutputError(
                f"A chunk of {self._output} is not whole. Check the disk, and run this again."
            )
        return findings

    def _join_the_start(self, writer: Writer) -> None:
        """Up to the first frame that is missing."""
        folder = self._folder
        paths = list(itertools.takewhile(Path.exists, map(folder.path_of, self._chunks)))
        paths += (
            folder.unfinished(self._chunks[len(paths)]) if len(paths) < len(self._chunks) else []
        )
        packets = (p for path in paths for p in read_packets(path, writer.time_base, None))
        if frames := sum(1 for _ in packets):
            with Stages() as stages, stages.deferring_interrupts():
                self._join(writer, paths, replace(self._settings, frames=frames), stages)

    def _join(self, writer: Writer, paths: list[Path], settings: Settings, stages: Stages) -> None:
        header = writer.codec_header if writer.codec in CODECS_WITH_INLINE_HEADERS else None
        video = (p for path in paths for p in read_packets(path, writer.time_base, header))
        with (
            closing(writer),
            closing(read_other_tracks(self._clip, settings, self._run_log)) as items,
        ):
            for packet in writer.merge(items, video):
                writer.write(packet)
                if stages.interrupted:
                    break

    def _say_what_is_kept(self) -> str:
        if not (finished := len(self._folder.finished())):
            return ""
        return (
            f"{finished} of {len(self._chunks)} chunks are kept in {self._folder.path}, and the "
            "same command goes on from them."
        )

    def _interruption(self, writer: Writer, destination: Destination) -> KeyboardInterrupt:
        kept = (
            f"Kept {writer.frames} frames as {destination.keep_as_partial()}."
            if writer.frames
            else ""
        )
        return KeyboardInterrupt(f"{kept} {self._say_what_is_kept()}".strip())


def gather_findings(
    findings: list[Findings], run_log: RunLog, on_curve: Callable[[Curve], None]
) -> UnchangedTally:
    tally = UnchangedTally()
    for own in findings:
        tally.reasons.update(own.unchanged)
        run_log.add_damage(own.damage)
        for notice in own.notices:
            run_log.notice(notice)
        for curve in unpack_curves(own.curves) if own.curves else ():
            on_curve(curve)
    return tally
