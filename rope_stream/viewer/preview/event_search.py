"""The events of a previewed file, which are sought while it is watched."""

import threading
from typing import Any

import cv2

from rope_stream.core.errors import describe_failure
from rope_stream.core.threads import start_threads_nicely
from rope_stream.events.gallery import MARGIN_S
from rope_stream.events.scan import Event, Scanner, open_to_scan, to_event
from rope_stream.events.search import describe_moves
from rope_stream.image.levels import Array
from rope_stream.media.frames.display import Display, fit
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.write.tracks import list_other_cameras
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.settings.schema import Settings

THUMBNAIL = (192, 108)
SURROUNDINGS = 1.6
"""A thumbnail shows this many times the subject's size."""
JOIN_S = 5.0


class EventSearch:
    """Runs on its own thread from the moment that it is made."""

    def __init__(self, file: str, settings: Settings) -> None:
        self._file, self._stop = file, threading.Event()
        self._settings, self._reading = settings, settings.for_reading.part(0)
        self._scanner: Scanner | None = None
        self._state, self._reached_s = "running", 0.0
        self._notices: list[str] = []
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)
        start_threads_nicely(self._thread.start)

    def close(self) -> None:
        self._stop.set()
        self._thread.join(JOIN_S)

    @property
    def events(self) -> list[Event]:
        visits = self._scanner.visits if self._scanner else []
        return [to_event(self._file, visit) for visit in visits]

    def describe(self) -> dict[str, Any]:
        state, moves = self._state, self._scanner and self._scanner.detector.camera.spans.copy()
        return {
            "state": state,
            "reached": self._reached_s,
            "margin": MARGIN_S,
            "events": [event.as_dict() for event in self.events],
            "notice": " ".join([*self._notices, describe_moves(moves)] if moves else self._notices),
        }

    def draw_thumbnail(self, event: Event) -> Array:
        """The subject at its best moment, as BGR."""
        with open_to_scan(self._file, self._reading.part(event.best)) as clip:
            geometry = Geometry.of(clip)
            picture = Display().render(clip.first, geometry, geometry.size)
        x, y, width, height = event.box
        scale = max(SURROUNDINGS * width / THUMBNAIL[0], SURROUNDINGS * height / THUMBNAIL[1], 1)
        across, down = (
            min(round(scale * side), whole)
            for side, whole in zip(THUMBNAIL, geometry.size, strict=True)
        )
        left = min(max(x + (width - across) // 2, 0), geometry.size[0] - across)
        top = min(max(y + (height - down) // 2, 0), geometry.size[1] - down)
        part = picture[top : top + down, left : left + across, ::-1]
        small = cv2.resize(part, fit((across, down), THUMBNAIL), interpolation=cv2.INTER_AREA)
        return FrameEnhancer.for_still(Settings(), small).process(small)[..., ::-1]

    def _run(self) -> None:
        try:
            with open_to_scan(self._file, self._reading) as clip:
                self._notices = [
                    f"Video track {track.index} is another camera, and is not searched here. "
                    f"`rope-stream open FILE --track {track.index}` shows it."
                    for track in list_other_cameras(clip)
                ]
                self._scanner = scanner = Scanner(
                    clip, self._settings.region, self._settings.sensitivity
                )
                for time_s in scanner.run():
                    self._reached_s = time_s
                    if self._stop.is_set():
                        return
            scanner.detector.finish(is_end=True)
            self._state = "done"
        except Exception as error:
            self._state, self._notices = "failed", [describe_failure(error)]
