"""`events -o`: an enhanced clip and a still of each event, and a page that shows them all."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rope_stream.core.pages import list_links, render_page
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.events.scan import Event
from rope_stream.events.search import Result
from rope_stream.events.sources import describe_video
from rope_stream.jobs.job import Job, Workspace
from rope_stream.jobs.running import run_jobs
from rope_stream.media.common.paths import RESULT_MARK, name_moment
from rope_stream.media.write.reshaping import leave_out_location
from rope_stream.media.write.result_folder import IndexFile, ResultFolder
from rope_stream.pipeline.files import run_task
from rope_stream.pipeline.moment import MomentKeeper, choose_suffix, for_one_part
from rope_stream.pipeline.task import Hooks, plan_task
from rope_stream.settings.schema import Settings

INDEX = IndexFile("index.html", list_links)
MARGIN_S = 2.0


@dataclass(frozen=True)
class ClipJob:
    event: Event
    clip: str
    still: str

    def run(
        self, source: str, settings: Settings, workspace: Workspace
    ) -> tuple[Path, tuple[str, ...]]:
        """Where its two files are, and its notices."""
        event, staging, run_log = self.event, workspace.staging, RunLog()
        start_s, keeper = max(event.start - MARGIN_S, 0), MomentKeeper(event.best)
        settings = for_one_part(settings).changed(
            start=start_s,
            duration=event.end + MARGIN_S - start_s,
            crop=None,
            track=event.track,
        )
        task = plan_task([source], str(staging.shown_as / self.clip), settings, run_log, staging)
        hooks = Hooks(workspace.on_progress, on_frame=keeper.add)
        if not settings.share:
            hooks = hooks._replace(relabel=partial(leave_out_location, run_log=run_log))
        run_task(task, run_log, hooks)
        keeper.write(task, run_log, self.still)
        return staging.folder, run_log.notices


def _plan(number: int, event: Event, settings: Settings) -> ClipJob:
    source = f"{number:03}_{Path(event.input).name}"
    return ClipJob(
        event,
        name_moment(source, event.start, RESULT_MARK + choose_suffix(settings)),
        name_moment(source, event.best, f"{RESULT_MARK}.png"),
    )


def write_gallery(
    results: list[Result],
    folder: ResultFolder,
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress,
) -> list[str]:
    """Returns what failed. The page lists that too."""
    events = [event for result in results for event in result.events]
    clips = {event: _plan(number, event, settings) for number, event in enumerate(events, 1)}
    folder.inputs = [result.input for result in results]
    folder.check(name for own in clips.values() for name in (own.clip, own.still))
    rates = {result.input: describe_video(result.input).rate for result in results if result.events}
    jobs = [
        Job(clips[e].run, e.input, round((e.end - e.start + 2 * MARGIN_S) * rates[e.input]))
        for e in events
    ]
    failures = {}
    ended = run_jobs(jobs, settings, folder.staging, run_log.tell, on_progress, needs_workers=False)
    with closing(ended):
        for outcome in ended:
            own = clips[event := events[outcome.number]]
            if outcome.error:
                failures[event] = f"{own.clip} was not made. {outcome.error}"
                continue
            made_in, notices = outcome.value
            for name in (own.clip, own.still):
                (made_in / name).replace(folder.staging.folder / name)
            for notice in notices:
                run_log.notice(f"{event.input}: {notice}")
    page = render_page("events.html", results=results, clips=clips, failures=failures)
    if others := folder.publish(page):
        run_log.tell(f"{folder.name} also holds {len(others)} other files.")
    return list(failures.values())
