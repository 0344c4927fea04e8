"""The videos to look through. A recorder's folder may hold each stretch of time twice."""

import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rope_stream.batch.finding import ALREADY_ENHANCED, Finder, seems_still
from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.events.detection.camera import Period, merge_spans
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import RECORDING_NAME, is_folder, is_special, read_time_in_name
from rope_stream.media.read.packet_index import index_packets
from rope_stream.media.read.probe import probe
from rope_stream.media.stills.reader import is_still

MIN_GAP_S = 0.4
"""Nobody can come and go in less."""
MAX_STEP_S = 2.0
"""If an original's frames lie further apart than this and than usual, it lacks some."""


@dataclass(frozen=True)
class Video:
    name: str
    length_s: float
    rate: float
    """These two are hints, or 0."""
    began: datetime | None
    """For a file of the recorder's."""
    track: int
    other_cameras: tuple[int, ...]
    """The video tracks besides the main one."""
    seen_elsewhere: tuple[Period, ...] = ()
    """Spans of it that originals also hold."""


def check_is_video_file(name: str) -> None:
    if name == PIPE or is_address(name) or is_special(name):
        raise InputError(f"{name} is not a file. Save it to one first, as `record` does.")
    if is_folder(name):
        raise InputError(f"{name} is a folder. Name one video in it.")
    if is_still(name):
        raise InputError(f"{name} is a still. Name a video.")


def describe_video(name: str) -> Video:
    began, header = read_time_in_name(name), probe(name)
    frames, length_s = header.length
    if began and not length_s:  # The recorder was killed before it could write that.
        packets = index_packets(name)[header.track].in_time_order()
        frames, length_s = len(packets.times), packets.measure_length_s()
    with suppress(KeyError, TypeError, ValueError):  # The tag has the fraction of a second too.
        exact = datetime.fromisoformat(header.metadata["creation_time"])
        began = exact if began and abs(exact - began) < timedelta(seconds=1) else began
    rate = frames / length_s if length_s else 0
    return Video(name, length_s, rate, began, header.track, header.other_cameras)


def _list_held_spans(video: Video) -> list[Period]:
    """Where it has frames, in seconds. The header of a file that was cut short claims more."""
    if len(times := index_packets(video.name)[video.track].in_time_order().times) < 2:
        return []
    step_s = float(np.median(steps := np.diff(times)))
    stretches = np.split(times, np.flatnonzero(steps > max(MAX_STEP_S, 2 * step_s)) + 1)
    return [(float(stretch[0]), float(stretch[-1]) + step_s) for stretch in stretches]


def list_videos(inputs: list[str], run_log: RunLog) -> tuple[list[Video], dict[str, InputError]]:
    """Also what is wrong with each input that cannot be read, by its name."""
    finder, names, failures = Finder(), [], {}
    for given in inputs:
        if not is_folder(given):
            names.append(given)
            continue
        root = os.path.realpath(given)
        found = [s.path for s in finder.find([given]) if not seems_still(s.path)]
        names += [str(given / path.relative_to(root)) for path in found]
        if finder.failures or not found:
            nothing = f"There are no videos in {given}. Check the folder."
            failures[given], finder.failures = InputError(" ".join(finder.failures) or nothing), []
    if count := finder.passed_over[ALREADY_ENHANCED]:
        run_log.tell(f"Passed over {count} enhanced results. Name one to look through it.")
    videos = []
    for name in dict.fromkeys(names):
        try:
            check_is_video_file(name)
            videos.append(describe_video(name))
        except InputError as error:
            failures[name] = error
    return _prefer_originals(videos), failures


def _prefer_originals(videos: list[Video]) -> list[Video]:
    def identify(video: Video) -> tuple[tuple[Path, str], bool, float]:
        """Its camera, whether it is an original, and when it began."""
        path = Path(video.name)
        if not (video.began and (name := RECORDING_NAME.fullmatch(path.name))):
            return (path, ""), False, 0
        return (path.parent, name["title"]), bool(name["original"]), video.began.timestamp()

    twinned = {camera for camera, is_original, _ in map(identify, videos) if not is_original}
    originals: dict[object, list[Period]] = defaultdict(list)
    for video in videos:
        camera, is_original, began_s = identify(video)
        if is_original and camera in twinned:
            originals[camera] += [(began_s + a, began_s + b) for a, b in _list_held_spans(video)]
    covered = {camera: merge_spans(spans, MIN_GAP_S) for camera, spans in originals.items()}
    kept = []
    for video in videos:
        camera, is_original, began_s = identify(video)
        spans = [] if is_original else covered.get(camera, [])
        own = [(max(a - began_s, 0), min(b - began_s, video.length_s)) for a, b in spans]
        own = [(start_s, end_s) for start_s, end_s in own if end_s > start_s]
        rest_s = video.length_s - sum(end_s - start_s for start_s, end_s in own)
        if not own or rest_s > MIN_GAP_S:
            kept.append(replace(video, seen_elsewhere=tuple(own)))
    return kept
