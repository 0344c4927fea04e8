"""Which clips a folder or a list stands for when they are to be joined, and whether they may be."""

import itertools
import os
from pathlib import Path

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, count_of, format_time, list_places
from rope_stream.media.card.cameras import leave_out_proxies
from rope_stream.media.card.contents import is_media, split_by_kind
from rope_stream.media.card.dates import format_day_time
from rope_stream.media.card.videos import TIME_ERROR_S, Video, describe_video, put_in_order
from rope_stream.media.common.folders import is_hidden, walk
from rope_stream.media.common.paths import is_folder
from rope_stream.media.common.results import is_result


def _raise(error: InputError) -> None:
    raise error


def _describe_folder(folder: str, output: str | None, run_log: RunLog) -> list[Video]:
    """A card's last clip is often broken, and does not stop the rest."""
    own, videos = output and os.path.realpath(output), []
    found = walk(top := Path(folder), set(), _raise)
    files = [path for path in found if not (is_hidden(path) or is_result(path, top))]
    names, photographs = split_by_kind(filter(is_media, files))
    if names and photographs:
        left_out = count_of(len(photographs), "photograph")
        run_log.notice(f"Only the clips are joined, and not the {left_out}.")
    for name in leave_out_proxies([name for name in names if os.path.realpath(name) != own]):
        try:
            videos.append(describe_video(name))
        except InputError as error:
            run_log.notice(f"A clip is left out. {error}")
    if not videos:
        raise InputError(f"{folder} is a folder with no clips or stills to join. Check the folder.")
    return videos


def _find_mismatch(video: Video, other: Video, *, is_listed: bool) -> str:
    """Whoever lists clips from several folders knows that they belong together."""
    if video.size != other.size:
        return "differ in size, {}x{} and {}x{}".format(*video.size, *other.size)
    labels = {video.camera.label, other.camera.label} - {""}
    if len(labels) > 1 or not (is_listed or video.camera.folder == other.camera.folder):
        return "are from two cameras, by their names"
    if not (video.is_guessed or other.is_guessed) and video.clashes_with(other):
        return "cover the same time"
    return ""


def choose_clips(inputs: list[str], output: str | None, run_log: RunLog) -> list[Video]:
    """In the order in which they are joined. A list whose times are not known keeps its own."""
    if is_listed := not (len(inputs) == 1 and is_folder(inputs[0])):
        videos = [describe_video(name) for name in leave_out_proxies(inputs)]
    else:
        videos = _describe_folder(inputs[0], output, run_log)
    if not (is_listed and any(video.is_guessed for video in videos)):
        videos = put_in_order(videos)
    for video, other in itertools.pairwise(videos):
        if mismatch := _find_mismatch(video, other, is_listed=is_listed):
            raise InputError(
                f"{video.name} and {other.name} {mismatch}, so they cannot be joined. Name one "
                "camera's clips, or give -o a folder."
            )
    return videos


def note_gaps(videos: list[Video], starts_s: list[float], run_log: RunLog) -> None:
    """`starts_s` has each one's time in the joined clip."""
    gaps, overlaps = [], []
    for (video, later), start_s in zip(itertools.pairwise(videos), starts_s[1:], strict=True):
        is_guess, gap_s = video.is_guessed or later.is_guessed, video.measure_gap_s(later)
        place = f"{format_time(abs(gap_s))} at {format_time(start_s)}"
        if gap_s > TIME_ERROR_S:
            gaps.append(f"{place}, from {format_day_time(video.ended, is_guess=is_guess)}")
        elif gap_s < -TIME_ERROR_S and not is_guess:
            overlaps.append(place)
    if gaps:
        counted = count_of(len(gaps), "gap")
        run_log.notice(
            f"The clips leave {counted} in time, which the result skips: {'; '.join(gaps)}."
        )
    if overlaps:
        run_log.notice(f"The clips overlap, so the result repeats {list_places(tuple(overlaps))}.")
    if any(video.is_guessed for video in videos):
        run_log.notice("Not every clip tells its time, so their order and any gaps are a guess.")
