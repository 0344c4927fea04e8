"""The enhanced clip and the stills of one visit."""

from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.run_log import RunLog
from rope_stream.events.record import name_video
from rope_stream.events.visits import Visit, join_visit
from rope_stream.jobs.job import Workspace
from rope_stream.media.common.clip import Clip
from rope_stream.media.common.paths import RESULT_MARK, name_moment
from rope_stream.media.write.reshaping import leave_out_location
from rope_stream.pipeline.files import run_task
from rope_stream.pipeline.frame_loop import Enhanced
from rope_stream.pipeline.moment import MomentKeeper, choose_suffix, for_one_part
from rope_stream.pipeline.task import Hooks, plan_task
from rope_stream.settings.schema import Settings


class Exhibit(NamedTuple):
    """A visit as its folder holds it. It outlasts the camera's files."""

    clip: str
    stills: list[str]
    """The best first."""
    sources: list[list[object]]
    """The files that show it, as from `name_video`."""
    camera: str
    track: int | None
    start_s: float
    """In the first of those files."""
    began: str
    length_s: float
    is_guessed: bool
    clock: list[tuple[float, str]]
    """Times in the clip, each with its time of day. There is one for each file."""

    @property
    def files(self) -> list[str]:
        return [self.clip, *self.stills]

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.began)


def name_files(visit: Visit, number: int, settings: Settings) -> list[str]:
    """The clip's, and then those of the stills. Only the best is stored without loss."""
    first = visit.events[0]
    moments = [(first.input, first.start), *((s.video.name, s.time_s) for s in visit.shots)]
    suffixes = [choose_suffix(settings), ".png", *[".jpg"] * len(moments)]
    return [
        name_moment(f"{number:03}_{Path(name).name}", time_s, RESULT_MARK + suffix)
        for (name, time_s), suffix in zip(moments, suffixes, strict=False)
    ]


class Made(NamedTuple):
    exhibit: Exhibit
    folder: Path
    notices: tuple[str, ...]


@dataclass(frozen=True)
class ClipJob:
    visit: Visit
    names: list[str]
    """As from `name_files`."""

    def run(self, _source: str, settings: Settings, workspace: Workspace) -> Made:
        visit, staging, run_log = self.visit, workspace.staging, RunLog()
        joined, (clip, *stills) = join_visit(visit, settings.for_reading), self.names
        settings = joined.narrow(for_one_part(settings)).changed(crop=None)
        keepers = [MomentKeeper(joined.find_time(own.video, own.time_s)) for own in visit.shots]
        first_s: list[float] = []

        def keep(frame: Enhanced, own: Clip) -> None:
            if not first_s:
                first_s.append(own.time_of(frame.before))
            for keeper in keepers:
                keeper.add(frame, own)

        task = plan_task(joined.source, str(staging.shown_as / clip), settings, run_log, staging)
        hooks = Hooks(workspace.on_progress, on_frame=keep)
        if not settings.share:
            hooks = hooks._replace(relabel=partial(leave_out_location, run_log=run_log))
        run_task(task, run_log, hooks)
        for keeper, name in zip(keepers, stills, strict=True):
            keeper.write(task, run_log, name)
        clock = [(joined.shifts_s[v.name] - first_s[0], v.began.isoformat()) for v in visit.videos]
        return Made(self._describe(clock), staging.folder, run_log.notices)

    def _describe(self, clock: list[tuple[float, str]]) -> Exhibit:
        visit, (clip, *stills) = self.visit, self.names
        return Exhibit(
            clip,
            stills,
            sources=[name_video(video) for video, _ in visit.sightings],
            camera=str(visit.videos[0].camera),
            track=visit.track,
            start_s=visit.events[0].start,
            began=visit.began.isoformat(),
            length_s=visit.length_s,
            is_guessed=visit.is_guessed,
            clock=clock,
        )
