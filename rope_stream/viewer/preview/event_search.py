"""The visits of a file or of a night, which are sought while it is watched."""

import threading
from pathlib import Path
from typing import Any

import cv2

from rope_stream.core.errors import InputError, describe_failure
from rope_stream.core.run_log import MAX_PLACES
from rope_stream.core.threads import start_threads_nicely
from rope_stream.events.scan import FileScan, Scanner, open_to_scan
from rope_stream.events.search import describe_moves, find_visits
from rope_stream.events.sources import Night
from rope_stream.events.visits import MARGIN_S, Shot, Visit, number_visits
from rope_stream.image.levels import Array
from rope_stream.media.card.dates import format_day_time
from rope_stream.media.card.videos import Stretch, Video
from rope_stream.media.frames.display import Display, fit
from rope_stream.media.frames.geometry import Geometry
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.settings.schema import Settings

THUMBNAIL = (192, 108)
SURROUNDINGS = 1.6
"""A thumbnail shows this many times the subject's size."""
JOIN_S = 5.0


def make_thumbnail(rgb: Array) -> Array:
    """Small and enhanced, as BGR."""
    small = cv2.resize(rgb, fit((rgb.shape[1], len(rgb)), THUMBNAIL), interpolation=cv2.INTER_AREA)
    return FrameEnhancer.for_still(Settings(), small).process(small)[..., ::-1]


class EventSearch:
    """Runs on its own thread from the moment that it is made."""

    def __init__(self, night: Night, settings: Settings) -> None:
        self.night, self._stop = night, threading.Event()
        self._settings, self._reading = settings, settings.for_reading.part(0)
        self._places = {video.name: place for place, video in enumerate(night.videos)}
        self._so_far: tuple[list[Visit], Stretch, Scanner | None] = [], [], None
        """The visits of the stretches that are done, the files that are read, and their scanner."""
        self._state, self._reached_s = "running", 0.0
        self.notices = [str(error) for error in night.failures.values()] if night.videos else []
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)
        start_threads_nicely(self._thread.start)

    def close(self) -> None:
        self._stop.set()
        self._thread.join(JOIN_S)

    @property
    def visits(self) -> list[Visit]:
        done, videos, scanner = self._so_far
        scans = scanner.list_scans() if scanner else []
        return number_visits(done + self._link(videos.copy(), scans))

    def describe(self) -> dict[str, Any]:
        state, notices = self._state, self.notices.copy()
        if len(notices) > MAX_PLACES:
            notices[MAX_PLACES:] = [f"`rope-stream events` lists {len(notices) - MAX_PLACES} more."]
        return {
            "state": state,
            "reached": self._reached_s,
            "length": sum(video.length_s for video in self.night.videos),
            "margin": MARGIN_S,
            "events": [self._describe_visit(visit) for visit in self.visits],
            "notice": " ".join(notices),
        }

    def draw_thumbnail(self, shot: Shot) -> Array:
        """The subject at that moment."""
        with open_to_scan(shot.video.name, self._reading.part(shot.time_s)) as clip:
            geometry = Geometry.of(clip)
            picture = Display().render(clip.first, geometry, geometry.size)
        x, y, width, height = shot.box
        scale = max(SURROUNDINGS * width / THUMBNAIL[0], SURROUNDINGS * height / THUMBNAIL[1], 1)
        across, down = (
            min(round(scale * side), whole)
            for side, whole in zip(THUMBNAIL, geometry.size, strict=True)
        )
        left = min(max(x + (width - across) // 2, 0), geometry.size[0] - across)
        top = min(max(y + (height - down) // 2, 0), geometry.size[1] - down)
        return make_thumbnail(picture[top : top + down, left : left + across, ::-1])

    def _describe_visit(self, visit: Visit) -> dict[str, Any]:
        """As the event that has its best moment, and more."""
        shots = visit.shots
        event = next(event for event in visit.events if event.input == shots[0].video.name)
        return event.as_dict() | {
            "began": visit.began.timestamp(),
            "length": visit.length_s,
            "label": format_day_time(visit.began, is_guess=visit.is_guessed),
            "shots": [{"clip": self._places[own.video.name], "time": own.time_s} for own in shots],
        }

    def _link(self, videos: Stretch, scans: list[FileScan]) -> list[Visit]:
        return list(find_visits(self.night, videos, scans[: len(videos)], self._settings.track))

    def _run(self) -> None:
        try:
            for stretch in self.night.stretches:
                self._search(stretch)
            self._state = "done"
        except Exception as error:
            self._state, self.notices = "failed", [describe_failure(error)]

    def _search(self, stretch: Stretch) -> None:
        done, videos = self._so_far[0], list[Video]()
        scanner = Scanner(self._settings.region, self._settings.sensitivity)
        self._so_far = done, videos, scanner
        for video in stretch:
            if self._stop.is_set():
                return
            try:
                self._read(video, scanner, videos)
            except InputError as error:
                if len(self.night.videos) == 1:
                    raise
                self.notices.append(str(error))
        scanner.finish(is_end=True)
        scans = scanner.list_scans()
        self._so_far = done + self._link(videos, scans), [], None
        for video, scan in zip(videos, scans, strict=True):
            if scan.camera_moves:
                self._note(video, describe_moves(scan.camera_moves))

    def _read(self, video: Video, scanner: Scanner, videos: Stretch) -> None:
        """It joins `videos` once the scanner has taken it."""
        before_s = self._reached_s
        for track in {video.track, *video.other_cameras} - {self._settings.track or video.track}:
            self._note(
                video,
                f"Video track {track} is another camera, and is not searched here. "
                f"`rope-stream open FILE --track {track}` shows it.",
            )
        with open_to_scan(video.name, self._reading) as clip:
            for number, time_s in enumerate(scanner.read(clip)):
                if not number:
                    videos.append(video)
                self._reached_s = before_s + time_s
                if self._stop.is_set():
                    return

    def _note(self, video: Video, text: str) -> None:
        is_alone = len(self.night.videos) == 1
        self.notices.append(text if is_alone else f"{Path(video.name).name}: {text}")
