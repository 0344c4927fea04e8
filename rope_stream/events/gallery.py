"""`events -o`: a folder with each visit's clip and stills, a reel of them all, and a page.

A later run adds to it. What it shows of files that are no longer among the inputs stays.
"""

import itertools
import os
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.errors import InputError
from rope_stream.core.pages import list_links
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.events.clips import ClipJob, Exhibit, Made, name_files
from rope_stream.events.page import write_page
from rope_stream.events.record import (
    JOINED,
    SEARCHED,
    SHOWN,
    NightRecord,
    make_key,
    name_video,
    stamp_video,
)
from rope_stream.events.reel import write_reel
from rope_stream.events.search import Result, list_visits
from rope_stream.events.visits import MARGIN_S, Visit
from rope_stream.jobs.job import Job
from rope_stream.jobs.running import run_jobs
from rope_stream.media.card.videos import Video
from rope_stream.media.common.paths import exists
from rope_stream.media.common.results import FOOTAGE, REEL
from rope_stream.media.write.destination import Destination
from rope_stream.media.write.result_folder import IndexFile, ResultFolder
from rope_stream.pipeline.moment import for_one_part
from rope_stream.settings.schema import Settings, output_options

INDEX = IndexFile("index.html", list_links)


class Tally(NamedTuple):
    shown: int
    new: int
    failures: list[str]
    """The page lists these too."""


def _name_visit(visit: Visit, settings: Settings) -> str:
    times = [(event.start, event.end) for event in visit.events], [s.time_s for s in visit.shots]
    options = output_options(for_one_part(settings).changed(start=0, duration=None))
    return make_key([stamp_video(video) for video in visit.videos], times, visit.track, options)


def _with_real_names(visit: Visit) -> Visit:
    """A worker on another machine has another working folder."""

    def rename(video: Video) -> Video:
        return replace(video, name=os.path.abspath(video.name))  # noqa: PTH100

    sightings = [(rename(video), sighting) for video, sighting in visit.sightings]
    return replace(visit, sightings=sightings, videos=[*map(rename, visit.videos)])


class Gallery:
    def __init__(self, name: str, inputs: list[str], settings: Settings, run_log: RunLog) -> None:
        """Enter its `folder` before the search."""
        self._settings, self._run_log, self._path = settings, run_log, Path(name)
        self.record = NightRecord(name)
        overwrite = settings.overwrite or self.record.exists
        self.folder = ResultFolder(name, INDEX, inputs, overwrite=overwrite)
        self.folder.check([REEL])
        self._exhibits: dict[str, Exhibit] = {}
        for key, entry in self.record.read(SHOWN).items():
            with suppress(TypeError):
                exhibit = Exhibit(**{field: entry.get(field) for field in Exhibit._fields})
                if all(FOOTAGE.fullmatch(file) for file in exhibit.files):
                    self._exhibits[key] = exhibit

    def begin(self) -> NightRecord:
        """Returns the record for the search."""
        if self._settings.overwrite:
            self.record.read(SEARCHED, keep=())
        return self.record

    def add_visits(self, results: list[Result], on_progress: Progress) -> Tally:
        self.folder.inputs = [result.input for result in results]
        visits = {_name_visit(visit, self._settings): visit for visit in list_visits(results)}
        self._drop_outdated(results, set(visits))
        new = {key: visit for key, visit in visits.items() if key not in self._exhibits}
        failures = self._make_clips(new, on_progress)
        return Tally(len(self._exhibits), len(new) - len(failures), failures)

    def finish(self, results: list[Result], failures: list[str], on_progress: Progress) -> None:
        """Writes the reel and the page. It may add to `failures`."""
        keys = sorted(
            self._exhibits, key=lambda key: (self._exhibits[key].time, self._exhibits[key].clip)
        )
        exhibits = [self._exhibits[key] for key in keys]
        try:
            self._make_reel(make_key(keys), exhibits, on_progress)
        except InputError as error:
            failures.append(f"{REEL} was not made. {error} Delete that clip, and run this again.")
        reel = [REEL] if self.record.read(JOINED) else []
        page = write_page(exhibits, results, failures, has_reel=bool(reel))
        kept = [*reel, *(name for exhibit in exhibits for name in exhibit.files)]
        self.folder.inputs += [str(self._path / name) for name in kept]  # The page tells of them.
        if others := self.folder.publish(page, kept):
            self._run_log.tell(f"{self.folder.name} also holds {len(others)} other files.")

    def _drop_outdated(self, results: list[Result], wanted: set[str]) -> None:
        searched = {make_key(name_video(result.video)) for result in results if result.video}
        if self._settings.overwrite:
            self.folder.delete_earlier_footage()
        for key, exhibit in list(self._exhibits.items()):
            is_whole = all((self._path / name).is_file() for name in exhibit.files)
            was_searched = all(make_key(source) in searched for source in exhibit.sources)
            is_replaced = was_searched and not (key in wanted and is_whole)
            if self._settings.overwrite or is_replaced or not exists(self._path / exhibit.clip):
                self.folder.delete(exhibit.files)
                self.record.delete(SHOWN, key)
                del self._exhibits[key]

    def _plan_clips(self, visits: list[Visit]) -> list[ClipJob]:
        """Their names begin with the visit's number, unless an earlier run has used that name."""
        plans, taken = [], set[str]()
        for visit in visits:
            for number in itertools.count(visit.number):
                names = name_files(visit, number, self._settings)
                if not any(name in taken or exists(self._path / name) for name in names):
                    break
            taken.update(names)
            plans.append(
                ClipJob(_with_real_names(visit) if self._settings.scheduler else visit, names)
            )
        return plans

    def _make_clips(self, visits: dict[str, Visit], on_progress: Progress) -> list[str]:
        keys, plans, jobs, failures = [*visits], self._plan_clips([*visits.values()]), [], []
        for plan in plans:
            video, length_s = plan.visit.videos[0], plan.visit.length_s + 2 * MARGIN_S
            jobs.append(Job(plan.run, video.name, round(length_s * video.rate)))
        staging, say = self.folder.staging, self._run_log.tell
        ended = run_jobs(jobs, self._settings, staging, say, on_progress, needs_workers=False)
        with closing(ended):
            for outcome in ended:
                plan = plans[outcome.number]
                if outcome.error:
                    failures.append(f"{plan.names[0]} was not made. {outcome.error}")
                    for name in plan.names:
                        (staging.folder / name).unlink(missing_ok=True)
                else:
                    self._show(keys[outcome.number], outcome.value, plan.visit.events[0].input)
        return failures

    def _show(self, key: str, made: Made, source: str) -> None:
        """The entry comes first, so that a kill leaves no file that the record does not know."""
        self.record.write(
            SHOWN, key, made.exhibit._asdict(), [str(made.folder / made.exhibit.clip)]
        )
        for name in reversed(made.exhibit.files):
            (made.folder / name).replace(self._path / name)
        self._exhibits[key] = made.exhibit
        for notice in made.notices:
            self._run_log.notice(f"{source}: {notice}")

    def _make_reel(self, key: str, exhibits: list[Exhibit], on_progress: Progress) -> None:
        is_current = key in self.record.read(JOINED, keep=[key]) and not self._settings.overwrite
        if is_current and exists(self._path / REEL):
            return
        self.record.delete(JOINED, key)
        self.folder.delete([REEL])
        if not exhibits:
            return
        clips = [str(self._path / exhibit.clip) for exhibit in exhibits]
        name, staging_dir = str(self._path / REEL), self.folder.staging.folder
        with Destination(name, clips, overwrite=False, staging_dir=staging_dir) as destination:
            write_reel(exhibits, self._path, destination, on_progress)
            destination.publish()
        self.record.write(JOINED, key, {}, clips)
