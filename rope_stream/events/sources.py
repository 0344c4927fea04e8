"""The videos to look through. A recorder's folder may hold each stretch of time twice."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, count_of
from rope_stream.events.detection.camera import Period, merge_spans
from rope_stream.media.card.cameras import leave_out_proxies
from rope_stream.media.card.contents import split_by_kind
from rope_stream.media.card.dates import TimeSource
from rope_stream.media.card.finding import ALREADY_ENHANCED, Finder
from rope_stream.media.card.videos import Stretch, Video, describe_video, find_stretches
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import is_folder, is_special
from rope_stream.media.read.packet_index import index_packets
from rope_stream.media.stills.reader import is_still

MIN_GAP_S = 0.4
"""Nobody can come and go in less."""
MAX_STEP_S = 2.0
"""If an original's frames lie further apart than this and than usual, it lacks some."""
ORIGINAL = ".original"


class Night(NamedTuple):
    """What some files and folders hold."""

    videos: list[Video]
    """In the order of the inputs. A folder's are in order of time for each camera."""
    stretches: list[Stretch]
    seen_elsewhere: dict[str, list[Period]]
    """The spans of a video that the recorder's originals also hold, by its name."""
    photographs: list[str]
    """Those in the folders, without the videos' thumbnails."""
    failures: dict[str, InputError]
    """What is wrong with each input that cannot be read, by its name."""


def check_is_video_file(name: str) -> None:
    if name == PIPE or is_address(name) or is_special(name):
        raise InputError(f"{name} is not a file. Save it to one first, as `record` does.")
    if is_still(name):
        raise InputError(f"{name} is a still. Name a video.")


def list_night(inputs: list[str], fps: float | None, run_log: RunLog) -> Night:
    """`fps` is the rate of any video that has no frame times."""
    finder, photographs, failures = Finder(), [], {}
    places: dict[str, int] = {}
    for place, given in enumerate(inputs):
        names = [given]
        if is_folder(given):
            names, stills = split_by_kind(finder.list_media(given))
            photographs += stills
            if finder.failures or not names:
                nothing = f"There are no videos in {given}. Check the folder."
                failures[given] = InputError(" ".join(finder.failures) or nothing)
                finder.failures = []
        for name in names:
            places.setdefault(name, place)
    if count := finder.passed_over[ALREADY_ENHANCED]:
        run_log.tell(f"Passed over {count} enhanced results. Name one to look through it.")
    names, videos = leave_out_proxies([*places]), []
    if count := len(places) - len(names):
        run_log.tell(f"Passed over {count_of(count, 'proxy file')}: a small copy of another clip.")
    for name in names:
        try:
            check_is_video_file(name)
            videos.append(describe_video(name, fps))
        except InputError as error:
            failures[name] = error
    videos, seen_elsewhere = _prefer_originals(videos)
    stretches = find_stretches(videos)
    videos = [video for stretch in stretches for video in stretch]
    # The recorder's originals and its enhanced files are one camera's.
    videos.sort(
        key=lambda v: (places[v.name], v.camera.folder, v.camera.label.removesuffix(ORIGINAL))
    )
    return Night(videos, stretches, seen_elsewhere, photographs, failures)


def _list_held_spans(video: Video) -> list[Period]:
    """Where it has frames, in Unix time. The header of a file that was cut short claims more."""
    if len(times := index_packets(video.name)[video.track].in_time_order().times) < 2:
        return []
    step_s, times = float(np.median(steps := np.diff(times))), times + video.began.timestamp()
    runs = np.split(times, np.flatnonzero(steps > max(MAX_STEP_S, 2 * step_s)) + 1)
    return [(float(run[0]), float(run[-1]) + step_s) for run in runs]


def _prefer_originals(videos: list[Video]) -> tuple[list[Video], dict[str, list[Period]]]:
    recorded = [video for video in videos if video.time_source == TimeSource.RECORDER]
    enhanced = {video.camera for video in recorded if not video.camera.label.endswith(ORIGINAL)}
    originals: dict[object, list[Period]] = defaultdict(list)
    for video in recorded:
        twin = video.camera._replace(label=video.camera.label.removesuffix(ORIGINAL))
        if twin != video.camera and twin in enhanced:
            originals[twin] += _list_held_spans(video)
    covered = {camera: merge_spans(spans, MIN_GAP_S) for camera, spans in originals.items()}
    kept, seen_elsewhere = [], {}
    for video in videos:
        began_s, spans = video.began.timestamp(), covered.get(video.camera, [])
        own = [(max(a - began_s, 0), min(b - began_s, video.length_s)) for a, b in spans]
        if own := [(start_s, end_s) for start_s, end_s in own if end_s > start_s]:
            seen_elsewhere[video.name] = own
        if not own or video.length_s - sum(end_s - start_s for start_s, end_s in own) > MIN_GAP_S:
            kept.append(video)
    return kept, seen_elsewhere
