"""What a folder or a list of clips stands for when it is joined, and whether it may be."""

import itertools
import os
from pathlib import Path

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import MAX_NAMED, RunLog, count_of, format_time, list_places
from rope_stream.media.card.cameras import leave_out_proxies
from rope_stream.media.card.contents import split_by_kind
from rope_stream.media.card.dates import format_day_time
from rope_stream.media.card.finding import ALREADY_ENHANCED, Finder
from rope_stream.media.card.videos import TIME_ERROR_S, Video, describe_video, put_in_order
from rope_stream.media.common.paths import in_number_order, is_folder
from rope_stream.media.stills.reader import is_readable_still_name


def _list_folder(finder: Finder, folder: str, output: str | None) -> list[Path]:
    """Without the output, which an earlier run may have left there."""
    own = output and os.path.realpath(output)
    return [path for path in finder.list_media(folder) if os.path.realpath(path) != own]


def _list_own_stills(media: list[Path], folder: str) -> list[str]:
    own = (str(path) for path in media if path.parent == Path(folder))
    return sorted(filter(is_readable_still_name, own), key=in_number_order)


def _note_passed_over(finder: Finder, run_log: RunLog) -> None:
    for failure in finder.failures:
        run_log.notice(failure)
    if count := finder.passed_over[ALREADY_ENHANCED]:
        run_log.tell(f"Passed over {count_of(count, 'enhanced result')}. List those to join them.")


def choose_stills(folder: str, output: str | None, run_log: RunLog) -> list[str]:
    """Those that lie directly in it, or none if it has as many videos."""
    finder = Finder()
    media = _list_folder(finder, folder, output)
    videos, photographs = split_by_kind(media)
    stills = _list_own_stills(media, folder)
    if not stills and finder.passed_over[ALREADY_ENHANCED]:
        # Its stills may all be enhanced already.
        finder = Finder(takes_results=True)
        media = _list_folder(finder, folder, output)
        _, photographs = split_by_kind(media)
        stills = _list_own_stills(media, folder)
    # A still with a video's name does not count, but it is joined: it may be a phone's live photo.
    if len({*stills} & {*photographs}) <= len(videos):
        return []
    _note_passed_over(finder, run_log)
    if videos:
        named = ", ".join(Path(name).name for name in videos[:MAX_NAMED])
        more = ", ..." if len(videos) > MAX_NAMED else ""
        run_log.notice(
            f"Only the stills are joined. The videos in {folder} are left out: {named}{more}."
        )
    return stills


def _describe_folder(
    folder: str, output: str | None, fps: float | None, run_log: RunLog
) -> list[Video]:
    """A card's last clip is often broken, and does not stop the rest."""
    finder = Finder()
    names, photographs = split_by_kind(_list_folder(finder, folder, output))
    if finder.failures and not names:
        raise InputError(finder.failures[0])
    _note_passed_over(finder, run_log)
    if names and photographs:
        left_out = count_of(len(photographs), "photograph")
        run_log.notice(f"Only the clips are joined, which leaves out {left_out}.")
    videos = []
    for name in leave_out_proxies(names):
        try:
            videos.append(describe_video(name, fps))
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


def choose_clips(
    inputs: list[str], output: str | None, fps: float | None, run_log: RunLog
) -> list[Video]:
    """In the order in which they are joined. A list whose times are not known keeps its own."""
    if is_listed := not (len(inputs) == 1 and is_folder(inputs[0])):
        videos = [describe_video(name, fps) for name in leave_out_proxies(inputs)]
    else:
        videos = _describe_folder(inputs[0], output, fps, run_log)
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
