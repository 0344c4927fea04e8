"""Where a file is split, and how much runs before each chunk so that the join does not show."""

import bisect
import itertools
import math
from dataclasses import dataclass

from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import find_history_length
from rope_stream.media.common.clip import Clip
from rope_stream.media.read.cutting import TIME_TOLERANCE_S, find_ends
from rope_stream.media.read.frame_index import FrameIndex, NotSeekableError, index_frames
from rope_stream.media.read.probe import probe
from rope_stream.media.write.containers import container_for
from rope_stream.pipeline.source import find_lead_in_s
from rope_stream.pipeline.task import Task
from rope_stream.settings.groups import PictureOptions
from rope_stream.settings.schema import Settings

LONG_FILE_S, DEFAULT_CHUNK_S = 600, 300
MAX_LEAD_SHARE = 1 / 15
"""A default chunk is made long enough that its lead-in is no more of it than this."""
FORMATS_WITHOUT_TIMES = ("yuv4mpegpipe", "mxf")


@dataclass(frozen=True)
class Chunk:
    """Its times are the input's timestamps."""

    number: int
    seek_to: int | None
    lead_in: int
    """The frames from here to `start` are enhanced and thrown away."""
    start: int
    end: int
    frames: int
    is_last: bool


def may_be_split(name: str, settings: Settings) -> bool:
    """By the header alone, which is quicker than opening the file as a clip."""
    if settings.chunk is not None:
        return bool(settings.chunk)
    frames, seconds = probe(name, settings.track).length
    # A file that states no length may still count its frames.
    return seconds > LONG_FILE_S / 2 or bool(frames and not seconds)


def choose_length_s(task: Task, clip: Clip, name: str, run_log: RunLog) -> float | None:
    """Of a chunk. None if the clip is to run in one piece."""
    settings, length_s = task.settings, task.settings.chunk
    if length_s is None and clip.expected_length_s > LONG_FILE_S:
        lead_in_s = find_lead_in_s(settings.for_picture, clip)
        length_s = max(DEFAULT_CHUNK_S, lead_in_s / MAX_LEAD_SHARE)
    if not length_s:
        return None
    if settings.max_size:
        obstacle = "--max-size needs one encoder for the whole file"
    elif task.source.stills or len(task.source.files) != 1:
        obstacle = "Only one video file can be split into chunks"
    elif task.output.is_stream or (
        container_for(name, clip, settings.for_writing).format in FORMATS_WITHOUT_TIMES
    ):
        obstacle = "Chunks cannot be joined into a pipe, or a Y4M or MXF file"
    else:
        return length_s
    _note_one_piece(obstacle, run_log)
    return None


def _select_frames(index: FrameIndex, clip: Clip) -> range:
    """The places in the index of the frames that a run in one piece would take."""
    first, last = bisect.bisect_left(index.stamps, clip.first_stamp or 0), len(index.stamps)
    if limit_s := find_ends(clip.options, clip.zero_s)[1]:
        last = bisect.bisect_left(
            index.stamps, math.ceil((limit_s - TIME_TOLERANCE_S) / index.time_base)
        )
    return range(first, min(last, first + (clip.options.frames or last)))


def _split(clip: Clip, picture: PictureOptions, length_s: float) -> list[Chunk]:
    index = index_frames(clip)
    stamps, taken = index.stamps, _select_frames(index, clip)
    if not taken or stamps[taken[0]] != clip.first_stamp or index.time_base != clip.time_base:
        raise NotSeekableError("its frames do not have the times that its container gives")
    first, last = stamps[taken[0]], stamps[taken[-1]]
    span = last - first + 1 / (clip.rate * index.time_base)
    count = min(round(span * index.time_base / length_s), len(taken))
    if count < 2:
        return []
    if not (keys := [key for key in index.key_stamps if first < key <= last]):
        raise NotSeekableError("it has only one key frame")

    def nearest_key(stamp: float) -> int:
        place = bisect.bisect(keys, stamp)
        return min(keys[max(place - 1, 0) : place + 1], key=lambda key: abs(key - stamp))

    starts = sorted(
        {first, *(nearest_key(first + float(span) * n / count) for n in range(1, count))}
    )
    places = [bisect.bisect_left(stamps, start) for start in starts]
    lead_s, lead_frames = find_history_length(picture)
    earliest = stamps[0] if clip.options.start and (lead_s or lead_frames) else first
    lead_frames = max(lead_frames, 1)  # Deinterlacing looks at the frame before.
    leads = [
        max(
            min(start - int(lead_s / index.time_base), stamps[max(place - lead_frames, 0)]),
            earliest,
        )
        for start, place in zip(starts, places, strict=True)
    ]
    counts = [b - a for a, b in itertools.pairwise([*places, taken.stop])]
    columns = index.find_seek_points(leads), leads, starts, [*starts[1:], last + 1], counts
    return [
        Chunk(number, *row, number == len(starts) - 1)
        for number, row in enumerate(zip(*columns, strict=True))
    ]


def plan_chunks(
    clip: Clip, picture: PictureOptions, length_s: float, run_log: RunLog
) -> list[Chunk]:
    """None at all if the clip is too short to split, or cannot be split."""
    try:
        return _split(clip, picture, length_s)
    except NotSeekableError as reason:
        _note_one_piece(f"The input cannot be split into chunks, since {reason}", run_log)
        return []


def _note_one_piece(cause: str, run_log: RunLog) -> None:
    run_log.notice(f"{cause}. It runs in one piece, which cannot be resumed.")
