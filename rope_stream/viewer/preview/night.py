"""A folder, or several files, on the page. One clip, visit or photograph is shown at a time."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, count_of
from rope_stream.events.sources import list_night
from rope_stream.events.visits import join_visit
from rope_stream.image.levels import Array
from rope_stream.media.card.dates import format_day_time
from rope_stream.media.stills.reader import is_readable_still_name, read_still
from rope_stream.media.stills.srgb import to_srgb
from rope_stream.pipeline.source import Source
from rope_stream.settings.schema import Settings
from rope_stream.viewer.preview.event_search import EventSearch, make_thumbnail
from rope_stream.viewer.preview.uploads import UploadFolder

SAME_TIME_S = 0.002


class Place(NamedTuple):
    """What to show. Times are the source's."""

    source: Source
    time_s: float = 0.0
    marks: tuple[float, float] | None = None
    """A visit's. It opens paused."""


class OpenNight:
    """Its visits are sought from the moment that it is made."""

    def __init__(self, inputs: list[str], settings: Settings, uploads: UploadFolder | None) -> None:
        photographs = [name for name in inputs if is_readable_still_name(name)]
        others = [name for name in inputs if name not in photographs]
        night = list_night(others, settings.fps, RunLog())
        self.videos, self.photographs = night.videos, photographs + night.photographs
        self.uploads, self._reading = uploads, settings.for_reading
        if not (self.videos or self.photographs):
            if uploads and [*night.failures] == inputs:
                raise InputError("None of those files is a video or a photograph. Choose others.")
            raise next(iter(night.failures.values()))
        self.search = EventSearch(night, settings)

    def close(self) -> None:
        self.search.close()

    @property
    def first_place(self) -> Place:
        return Place(Source(self.videos[0].name if self.videos else self.photographs[0]))

    def describe(self) -> dict[str, Any]:
        counts = (len(self.videos), "clip"), (len(self.photographs), "photograph")
        folder = os.path.commonpath(
            [Path(video.name).absolute().parent for video in self.videos] or [Path()]
        )
        return {
            "title": " and ".join(count_of(*own) for own in counts if own[0]),
            "clips": [
                {
                    "name": Path(video.name).absolute().relative_to(folder).as_posix(),
                    "began": video.began.timestamp(),
                    "length": video.length_s,
                    "label": format_day_time(video.began, is_guess=video.is_guessed),
                    "end_label": format_day_time(video.ended),
                }
                for video in self.videos
            ],
            "photographs": [Path(name).name for name in self.photographs],
        }

    def find_place(self, clip: int, time_s: float) -> Place:
        """Within a visit, that is all of the visit's files as one."""
        video = self.videos[clip]
        for visit in self.search.visits:
            if any(
                own.name == video.name and seen.start_s - SAME_TIME_S <= time_s <= seen.end_s
                for own, seen in visit.sightings
            ):
                joined = join_visit(visit, self._reading)
                marks = joined.start_s, joined.end_s
                return Place(joined.source, joined.find_time(video, time_s), marks)
        return Place(Source(video.name), time_s)


def draw_photograph(name: str) -> Array:
    return make_thumbnail(to_srgb(read_still(name, RunLog())))
