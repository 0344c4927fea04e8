"""Writing each frame as a numbered still."""

import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import av

from rope_stream.core.quota import count_cores
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import RECORDING_LAG
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.formats import has_alpha
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.stills.srgb import prepare_for_sharing
from rope_stream.media.stills.writer import describe_encoder, encode_still
from rope_stream.media.write.destination import make_folder, write_failure, write_new_file
from rope_stream.media.write.numbering import list_numbered, name_numbered
from rope_stream.pipeline.frames import enhancing
from rope_stream.pipeline.shedding import DropCounter
from rope_stream.pipeline.stills import to_still
from rope_stream.pipeline.task import Hooks, Task, Written

MAX_ENCODERS = 8


def write_sequence(task: Task, run_log: RunLog, hooks: Hooks) -> Written:
    """They count from 1. Each is named once it is whole, and Ctrl-C keeps those."""
    clip, count, encoders = task.open(run_log), 0, min(count_cores(), MAX_ENCODERS)
    sources = task.source.files[:1] if task.source.stills else task.source.files
    waiting: deque[Future[bytes]] = deque()
    drops = DropCounter(run_log, remedy="Use a smaller stream, or write a video.")

    def encode(frame: av.VideoFrame) -> bytes:
        still = to_still([frame], geometry, run_log, task.name)
        return encode_still(
            prepare_for_sharing(still) if task.settings.share else still, task.name, run_log
        )

    def write_next() -> None:
        nonlocal count
        data = waiting.popleft().result()
        if not count:
            _make_way(task.name)
        write_new_file(Path(name_numbered(task.name, count + 1)), data, sources)
        hooks.on_progress(count := count + 1, clip.expected_frames)

    with (
        enhancing(task.source, clip, task.settings, run_log, RECORDING_LAG, drops) as (
            loop,
            frames,
        ),
        ThreadPoolExecutor(encoders, "rope-stream") as pool,
    ):
        geometry = Geometry.of(loop.shown)
        _note_losses(clip, run_log)
        try:
            for frame in frames:
                waiting.append(pool.submit(encode, frame))
                if len(waiting) > encoders:
                    write_next()
            while waiting:
                write_next()
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"Kept {count} frames as {task.name}." if count else ""
            ) from None
    loop.enhancer.unchanged.explain(run_log)
    encoder = describe_encoder(task.name)
    return Written(
        task.name,
        count,
        geometry.size,
        encoder["name"],
        encoder,
        loop.enhancer,
        input_share=0,
        dropped=drops.count + clip.skipped,
    )


def _make_way(pattern: str) -> None:
    """All of an earlier sequence goes, or its last frames would seem to be this one's."""
    make_folder(os.path.dirname(pattern) or ".")  # noqa: PTH120
    try:
        for name in list_numbered(pattern):
            Path(name).unlink()
    except OSError as error:
        raise write_failure(pattern, error) from None


def _note_losses(clip: Clip, run_log: RunLog) -> None:
    if clip.video or clip.is_joined:
        rate = float(clip.mean_rate or clip.rate)
        tracks = ", and no sound or other tracks" if clip.other_tracks else ""
        run_log.notice(f"Stills have no frame times{tracks}. These were {rate:.5g} a second.")
    if has_alpha(clip.first.format):
        run_log.notice("The frames of a sequence have no transparency, so it is dropped.")
