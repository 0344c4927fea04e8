"""Enhancing and encoding one chunk, as a worker does it."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.threads import Stages
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Item
from rope_stream.media.frames.compare import Comparison
from rope_stream.media.read.parts import read_frames, to_clip_time
from rope_stream.media.read.reader import open_clip
from rope_stream.media.write.destination import Destination, create_file, write_failure
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.chunks.planning import Chunk
from rope_stream.pipeline.chunks.store import ChunkWriter, Findings
from rope_stream.pipeline.enhancer import Enhancer, unchanged_frames
from rope_stream.pipeline.frame_loop import FrameLoop
from rope_stream.pipeline.report import CurveLog
from rope_stream.settings.schema import Settings

UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class ChunkJob:
    chunk: Chunk
    path: Path
    """Where the chunk goes once it is whole."""
    suffix: str
    """Of the output, whose container decides how the video is encoded."""
    bitrate: int | None
    mean_rate: Fraction | None
    """With `bitrate`, the input's. They are measured once for all the chunks."""

    def run(self, source: str, settings: Settings, room: Path, on_progress: Progress) -> None:
        _enhance_chunk(source, self, settings, room, on_progress)


def _enhance_chunk(
    source: str, job: ChunkJob, settings: Settings, room: Path, on_progress: Progress
) -> None:
    run_log, chunk, curves = RunLog(), job.chunk, CurveLog()
    enhancer, unfinished = Enhancer.from_settings(settings), room / (job.path.name + UNFINISHED)

    def enhance(items: Iterable[Item]) -> Iterator[Item]:
        start = to_clip_time(clip, chunk.start)
        marked = (
            i._replace(is_lead_in=bool(i.frame and (i.frame.pts or 0) < start)) for i in items
        )
        loop = FrameLoop(enhancer, clip, settings, run_log, comparison)
        for item, _ in loop.run_file(Arrival(item, 0) for item in marked):
            if not item.frame:
                on_progress(0, chunk.frames)
                continue
            if settings.report:
                curves.add(enhancer.curve)
            yield item

    with (
        closing(open_clip(source, replace(settings, bitrate=None), RunLog())) as clip,
        # The encoder is set up as for the output itself, but nothing is written there.
        Destination(str(room / f"unused{job.suffix}"), overwrite=True) as unused,
    ):
        comparison = Comparison(clip) if settings.compare else None
        picture = replace(
            comparison.clip if comparison else clip,
            other_tracks=(),
            chapters=(),
            bitrate=job.bitrate,
            mean_rate=job.mean_rate,
            expected_frames=chunk.frames,
        )
        writer, frames = Writer(picture, unused, settings, run_log), 0
        try:
            create_file(unfinished, [source])
            with closing(writer), Stages() as stages, unfinished.open("wb") as file:
                stored = ChunkWriter(file, writer.codec_header)
                decoded = stages.start(
                    read_frames(
                        clip,
                        range(chunk.lead_in, chunk.end),
                        chunk.seek_to,
                        run_log,
                        ends_clip=chunk.is_last,
                    )
                )
                for _, packet in stages.start(writer.encode(stages.start(enhance(decoded)))):
                    stored.add(packet)
                    on_progress(frames := frames + 1, chunk.frames)
                if not (frames or run_log.damage):
                    raise InputError(
                        f"A part of {source} gives no frames when it is sought. Use --chunk 0."
                    )
                stored.finish(
                    Findings(
                        frames,
                        enhancer.backend,
                        enhancer.backend_reason,
                        list(run_log.notices),
                        run_log.damaged_spans,
                        dict(unchanged_frames(enhancer).reasons),
                        curves.finish() if settings.report else None,
                    )
                )
            unfinished.replace(job.path)
        except OSError as error:
            raise write_failure(str(room), error) from None
