"""Enhancing and encoding one chunk, as a worker does it."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.threads import Stages
from rope_stream.jobs.job import Workspace
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.read.parts import read_frames, to_clip_time
from rope_stream.media.read.reader import open_clip
from rope_stream.media.write.destination import create_file, write_failure
from rope_stream.media.write.writer import open_dry_writer
from rope_stream.pipeline.chunks.folder import UNFINISHED
from rope_stream.pipeline.chunks.planning import Chunk
from rope_stream.pipeline.chunks.store import ChunkNotes, ChunkWriter
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import FrameLoop
from rope_stream.pipeline.report import CurveLog
from rope_stream.settings.schema import Settings


@dataclass(frozen=True)
class ChunkJob:
    chunk: Chunk
    path: Path
    """Where the chunk goes once it is whole."""
    output: str
    """The result's name. Its container decides how the video is encoded."""
    rates: dict[str, Any]
    """Those of the input's clip. They are measured once for all the chunks."""

    def run(self, source: str, settings: Settings, workspace: Workspace) -> None:
        unfinished = workspace.staging.folder / (self.path.name + UNFINISHED)
        with open_clip(source, settings.for_reading) as clip:
            try:
                create_file(unfinished, [source])
                with unfinished.open("wb") as file:
                    self._write(replace(clip, **self.rates), settings, file, workspace.on_progress)
                unfinished.replace(self.path)
            except OSError as error:
                raise write_failure(str(workspace.staging.shown_as), error) from None

    def _write(self, clip: Clip, settings: Settings, file: BinaryIO, on_progress: Progress) -> None:
        run_log, chunk, curves, frames = RunLog(), self.chunk, CurveLog(), 0
        enhancer = FrameEnhancer.of(settings)
        loop = FrameLoop(enhancer, clip, run_log, compares=settings.compare)

        def enhance(arrivals: Iterable[Arrival]) -> Iterator[Item]:
            for item, _ in loop.run_file(arrivals):
                if not item.frame:
                    on_progress(0, chunk.frames)
                    continue
                if settings.report:
                    curves.add(enhancer.curve)
                yield item

        picture = replace(loop.shown.picture_only(), expected_frames=chunk.frames)
        writer = open_dry_writer(picture, self.output, settings.for_writing, run_log)
        with closing(writer), Stages() as stages:
            stored = ChunkWriter(file, writer.codec_header)
            enhanced = stages.start(enhance(stages.start(self._read(clip, run_log))))
            for _, packet in stages.start(writer.encode(enhanced)):
                stored.add(packet)
                on_progress(frames := frames + 1, chunk.frames)
        if not (frames or run_log.damage):
            raise InputError(
                f"A part of {clip.name} gives no frames when it is sought. Use --chunk 0."
            )
        stored.finish(
            ChunkNotes(
                frames,
                enhancer.backend,
                enhancer.backend_reason,
                list(run_log.notices),
                run_log.damaged_spans,
                dict(enhancer.unchanged.reasons),
                curves.finish() if settings.report else None,
            )
        )

    def _read(self, clip: Clip, run_log: RunLog) -> Iterator[Arrival]:
        chunk = self.chunk
        stamps, start = range(chunk.lead_in, chunk.end), to_clip_time(clip, chunk.start)
        with closing(
            read_frames(clip, stamps, chunk.seek_to, run_log, ends_clip=chunk.is_last)
        ) as items:
            for item in items:
                is_lead_in = bool(item.frame and (item.frame.pts or 0) < start)
                yield Arrival(item._replace(is_lead_in=is_lead_in), 0)
