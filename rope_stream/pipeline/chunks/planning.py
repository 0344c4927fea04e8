"""Where a file is split, and how much runs before each chunk so that the join does not show."""

import bisect
import itertools
import math
from dataclasses import dataclass

from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import find_history_length
from rope_stream.media.common.clip import Clip
from rope_stream.media.read.cutting import TIME_TOLERANCE_S, exact_seconds
from rope_stream.media.read.frame_index import FrameIndex, NotSeekableError, index_frames
from rope_stream.pipeline.lead_in import find_lead_in_s
from rope_stream.settings.schema import Settings

LONG_FILE_S, DEFAULT_CHUNK_S = 600, 300
MAX_LEAD_SHARE = 1 / 15
"""A default chunk is made long enough that its lead-in is no more of it than this."""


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


def choose_length_s(clip: Clip, settings: Settings) -> float | None:
    """None if the clip is to run in one piece."""
    length_s = (clip.expected_frames or 0) / (clip.mean_rate or clip.rate)
    if settings.chunk is not None:
        return settings.chunk or None
    if length_s <= LONG_FILE_S:
        return None
    return max(DEFAULT_CHUNK_S, find_lead_in_s(settings, clip) / MAX_LEAD_SHARE)


def _select_frames(index: FrameIndex, clip: Clip, settings: Settings) -> range:
    """The places in the index of the frames that a run in one piece would take."""
    first, last = bisect.bisect_left(index.stamps, clip.first_stamp or 0), len(index.stamps)
    if settings.duration:
        limit_s = clip.zero_s + exact_seconds(settings.start + settings.duration)
        last = bisect.bisect_left(
            index.stamps, math.ceil((limit_s - TIME_TOLERANCE_S) / index.time_base)
        )
    return range(first, min(last, first + (settings.frames or last)))


def _split(clip: Clip, settings: Settings, length_s: float) -> list[Chunk]:
    if clip.first_stamp is None:
        raise NotSeekableError("its frames have no times")
    index = index_frames(clip.name, settings.track)
    stamps, taken = index.stamps, _select_frames(index, clip, settings)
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
    lead_s, lead_frames = find_history_length(settings)
    earliest = stamps[0] if settings.start and (lead_s or lead_frames) else first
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


def plan_chunks(clip: Clip, settings: Settings, length_s: float, run_log: RunLog) -> list[Chunk]:
    """None at all if the clip is too short to split, or cannot be split."""
    try:
        return _split(clip, settings, length_s)
    except NotSeekableError as reason:
        note_one_piece(f"The input cannot be split into chunks, since {reason}", run_log)
        return []


def note_one_piece(cause: str, run_log: RunLog) -> None:
    run_log.notice(f"{cause}. It runs in one piece, which cannot be resumed.")
