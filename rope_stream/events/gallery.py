"""`events -o`: an enhanced clip and a still of each event, and a page that shows them all."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rope_stream.core.run_log import Progress, RunLog, format_time
from rope_stream.events.jobs import Work, run_jobs
from rope_stream.events.markup import Markup, link_to, list_links, page, tag
from rope_stream.events.scan import Event
from rope_stream.events.search import Result
from rope_stream.events.sources import describe_video
from rope_stream.media.common.paths import RESULT_MARK, name_moment
from rope_stream.media.write.reshaping import leave_out_location
from rope_stream.media.write.result_folder import Index, ResultFolder
from rope_stream.pipeline.moment import MomentKeeper, choose_suffix, for_one_part
from rope_stream.pipeline.transcode import Transcode
from rope_stream.settings.schema import Settings

INDEX = Index("index.html", list_links)
MARGIN_S = 2.0


@dataclass(frozen=True)
class ClipJob:
    event: Event
    clip: str
    still: str

    def run(
        self, source: str, settings: Settings, room: Path, on_progress: Progress
    ) -> tuple[Path, tuple[str, ...]]:
        """Where its two files are, and its notices."""
        start_s, run_log = max(self.event.start - MARGIN_S, 0), RunLog()
        length_s, keeper = self.event.end + MARGIN_S - start_s, MomentKeeper(self.event.best)
        settings = replace(
            for_one_part(settings),
            start=start_s,
            duration=length_s,
            crop=None,
            track=self.event.track,
        )
        run = Transcode([source], str(room / self.clip), settings, run_log, on_progress)
        run.on_frame = keeper.add
        if not settings.share:
            run.relabel = partial(leave_out_location, run_log=run_log)
        run.enhance()
        keeper.write(settings, run_log, room / self.still)
        return room, run_log.notices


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
    on_progress: Progress | None,
) -> list[str]:
    """Returns what failed. The page lists that too."""
    events = [event for result in results for event in result.events]
    jobs = {event: _plan(number, event, settings) for number, event in enumerate(events, 1)}
    folder.inputs = [result.input for result in results]
    folder.check(name for job in jobs.values() for name in (job.clip, job.still))
    rates = {result.input: describe_video(result.input).rate for result in results if result.events}
    works = [
        Work(e.input, round((e.end - e.start + 2 * MARGIN_S) * rates[e.input]), jobs[e])
        for e in events
    ]
    failures, tell = {}, on_progress or (lambda done, total: None)
    with closing(run_jobs(works, settings, folder.room, run_log.tell, tell)) as ended:
        for place, outcome in ended if works else ():
            job = jobs[events[place]]
            if outcome.failure:
                failures[job.event] = f"{job.clip} was not made. {outcome.failure}"
                continue
            room, notices = outcome.result
            for name in (job.clip, job.still):
                (room / name).replace(folder.room / name)
            for notice in notices:
                run_log.notice(f"{job.event.input}: {notice}")
    if others := folder.publish(_write_index(results, jobs, failures)):
        run_log.tell(f"{folder.name} also holds {len(others)} other files.")
    return list(failures.values())


def _show(job: ClipJob) -> Markup:
    event, clip, still = job.event, link_to(job.clip), link_to(job.still)
    caption = [tag("b", f"{format_time(event.start)} to {format_time(event.end)}")]
    if event.time:
        caption.append(tag("span", f", {event.time:%Y-%m-%d %H:%M:%S %Z}"))
    if event.track is not None:
        caption.append(tag("span", f", video track {event.track}"))
    links = tag("a", "Clip", href=clip), ", ", tag("a", "best frame", href=still)
    return tag(
        "figure",
        tag("video", src=clip, poster=still, controls="", preload="none"),
        tag("figcaption", *caption, tag("br"), *links, f" at {format_time(event.best)}"),
    )


def _write_index(
    results: list[Result], jobs: dict[Event, ClipJob], failures: dict[Event, str]
) -> str:
    body = [tag("p", "The clips and stills are enhanced. Times count from the start of each file.")]
    for result in results:
        notes = [result.failure] if result.failure else result.notices
        if notes or result.events:
            body += [tag("h2", result.input), *(tag("p", note) for note in notes)]
            shown = (
                tag("p", failures[event]) if event in failures else _show(jobs[event])
                for event in result.events
            )
            body.append(tag("section", *shown))
    if calm := [result.input for result in results if not (result.events or result.failure)]:
        body += [tag("h2", "Nothing was found in"), tag("p", ", ".join(calm))]
    return page(f"{len(jobs)} event{'' if len(jobs) == 1 else 's'}", *body)
