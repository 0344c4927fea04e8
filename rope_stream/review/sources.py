"""The videos to look through. A recorder's folder may hold each stretch of time twice."""

import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import av

from rope_stream.archive.finding import Finder
from rope_stream.archive.record import BatchRecord
from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.detection.camera import Span, merge_spans
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import find_video, open_container
from rope_stream.media.common.paths import RECORDING_NAME, TIME_FORMAT, is_folder, is_special
from rope_stream.media.stills.reader import is_still, is_still_name

MAX_KEY_INTERVAL_S = 10
"""An original begins at a key frame, which may be this much later than its enhanced twin."""


@dataclass(frozen=True)
class Video:
    name: str
    length_s: float
    rate: float
    """These two are hints, or 0."""
    began: datetime | None
    """For a file of the recorder's."""
    seen_elsewhere: tuple[Span, ...] = ()
    """Spans of it that originals also hold."""


def check_is_video_file(name: str) -> None:
    if name == PIPE or is_address(name) or is_special(name):
        raise InputError(f"{name} is not a file. Save it to one first, as `record` does.")
    if is_folder(name):
        raise InputError(f"{name} is a folder. Name one video in it.")
    if is_still(name):
        raise InputError(f"{name} is a still. Name a video.")


def describe_video(name: str) -> Video:
    began = None
    if recording := RECORDING_NAME.fullmatch(Path(name).name):
        with suppress(ValueError):
            began = datetime.strptime(recording["began"], TIME_FORMAT).replace(tzinfo=UTC)
    with open_container(name) as container:
        video = find_video(container, name)
        length_s = (container.duration or 0) / av.time_base
        if began and not length_s:  # The recorder was killed before it could write that.
            with suppress(av.FFmpegError):
                for packet in container.demux(video):
                    length_s = max(length_s, float((packet.pts or 0) * (packet.time_base or 0)))
        return Video(name, length_s, float(video.average_rate or video.guessed_rate or 0), began)


def list_videos(inputs: list[str], run_log: RunLog) -> tuple[list[Video], dict[str, str]]:
    """Also what is wrong with each input that cannot be read, by its name."""
    finder, names, failures = Finder(BatchRecord(Path(os.devnull))), [], {}
    for given in inputs:
        if not is_folder(given):
            names.append(given)
            continue
        root = os.path.realpath(given)
        found = [s.path for s in finder.find([given]) if not is_still_name(s.path.name)]
        names += [str(given / path.relative_to(root)) for path in found]
        if finder.failures or not found:
            nothing = f"There are no videos in {given}. Check the folder."
            failures[given], finder.failures = " ".join(finder.failures) or nothing, []
    if count := finder.passed_over["already enhanced"]:
        run_log.tell(f"Passed over {count} enhanced results. Name one to look through it.")
    videos = []
    for name in dict.fromkeys(names):
        try:
            check_is_video_file(name)
            videos.append(describe_video(name))
        except InputError as error:
            failures[name] = str(error)
    return _prefer_originals(videos), failures


def _prefer_originals(videos: list[Video]) -> list[Video]:
    def identify(video: Video) -> tuple[tuple[Path, str], bool, float]:
        """Its camera, whether it is an original, and when it began."""
        path = Path(video.name)
        if not (video.began and (name := RECORDING_NAME.fullmatch(path.name))):
            return (path, ""), False, 0
        return (path.parent, name["title"]), bool(name["original"]), video.began.timestamp()

    originals: dict[object, list[Span]] = defaultdict(list)
    for video in videos:
        camera, is_original, began_s = identify(video)
        if is_original:
            originals[camera].append((began_s, began_s + video.length_s))
    covered = {camera: merge_spans(spans) for camera, spans in originals.items()}
    kept = []
    for video in videos:
        camera, is_original, began_s = identify(video)
        spans = [] if is_original else covered.get(camera, [])
        own = [(max(a - began_s, 0), min(b - began_s, video.length_s)) for a, b in spans]
        own = [(start_s, end_s) for start_s, end_s in own if end_s > start_s]
        rest_s = video.length_s - sum(end_s - start_s for start_s, end_s in own)
        if not own or rest_s > min(MAX_KEY_INTERVAL_S, video.length_s / 2):
            kept.append(replace(video, seen_elsewhere=tuple(own)))
    return kept
