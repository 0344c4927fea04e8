"""Finding the visits of files and folders."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from rope_stream.core.errors import InputError, RopeStreamError
from rope_stream.core.release import find_code_hash
from rope_stream.core.run_log import Progress, RunLog, format_time, list_places
from rope_stream.events.detection.camera import Period, merge_spans
from rope_stream.events.detection.sightings import merge_sightings
from rope_stream.events.parts import FileReport, Part, plan_parts
from rope_stream.events.record import SEARCHED, NightRecord, make_key, stamp_video
from rope_stream.events.scan import FileScan
from rope_stream.events.sources import Night, list_night
from rope_stream.events.visits import Event, Visit, link_sightings, number_visits
from rope_stream.jobs.job import Job
from rope_stream.jobs.running import run_jobs
from rope_stream.media.card.videos import Stretch, Video
from rope_stream.settings.schema import Settings

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Result:
    """What one file holds."""

    input: str
    video: Video | None = None
    events: list[Event] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    """Those that begin in it."""
    camera_moves: list[Period] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    error: RopeStreamError | None = None

    @property
    def failure(self) -> str:
        return str(self.error or "")

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {"version": FORMAT_VERSION, "input": self.input}
        if self.failure:
            return head | {"status": "failed", "error": self.failure}
        return head | {
            "events": [event.as_dict() for event in self.events],
            "camera_moves": [[round(time, 3) for time in span] for span in self.camera_moves],
            "notices": self.notices,
        }


def list_visits(results: list[Result]) -> list[Visit]:
    return sorted((visit for result in results for visit in result.visits), key=lambda v: v.number)


def describe_moves(spans: list[Period]) -> str:
    places = tuple(f"from {format_time(start)} to {format_time(end)}" for start, end in spans)
    return (
        f"The camera moves {list_places(places)}. Events are reliable only while it is fixed, so "
        "watch that yourself."
    )


def search(
    inputs: list[str],
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress,
    record: NightRecord | None = None,
) -> Generator[Result, None, None]:
    """First the inputs that cannot be opened, and then the rest in order.

    What the `record` holds is not looked through again.
    """
    night = list_night(inputs, settings.fps, run_log)
    yield from (Result(name, error=error) for name, error in night.failures.items())
    stretches = night.stretches
    if settings.start or settings.duration:  # Parts of files do not follow one another.
        stretches = [[video] for stretch in stretches for video in stretch]
    periods = _group_by_time(stretches)
    plans = [[part for own in period for part in plan_parts(own, settings)] for period in periods]
    parts = [part for plan in plans for part in plan]
    found: dict[int, list[FileReport] | RopeStreamError] = {}
    results: dict[str, Result] = {}
    first_part, visits, due = 0, 0, 0
    with closing(_run_parts(parts, settings, run_log, on_progress, record)) as ended:
        for period, plan in zip(periods, plans, strict=True):
            numbers = range(first_part, first_part := first_part + len(plan))
            for number in numbers:
                while number not in found:
                    found.update([next(ended)])
            outcomes = [found.pop(number) for number in numbers]
            for result in _conclude(night, period, plan, outcomes, settings, visits + 1):
                results[result.input], visits = result, visits + len(result.visits)
            while due < len(night.videos) and (ready := results.pop(night.videos[due].name, None)):
                # A twin is listed only for what its originals lack.
                has_news = ready.events or ready.notices or ready.failure
                if has_news or ready.input not in night.seen_elsewhere:
                    yield ready
                due += 1


def _group_by_time(stretches: list[Stretch]) -> list[list[Stretch]]:
    """Those that overlap are numbered together, so that the numbers rise with the time of day."""
    periods: list[list[Stretch]] = []
    end = None
    for stretch in sorted(stretches, key=lambda own: own[0].began):
        if end is None or stretch[0].began >= end:
            periods.append([])
        periods[-1].append(stretch)
        end = max(end or stretch[-1].ended, stretch[-1].ended)
    return periods


def _name_part(part: Part, settings: Settings) -> str:
    reaches = [(stamp_video(reach.video), *reach[1:]) for reach in part.reaches]
    options = settings.region, settings.sensitivity, settings.duration, settings.fps
    return make_key(reaches, part.track, part.is_last, options, find_code_hash())


def _run_parts(
    parts: list[Part],
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress,
    record: NightRecord | None,
) -> Generator[tuple[int, list[FileReport] | RopeStreamError], None, None]:
    keys, missing = [_name_part(part, settings) for part in parts] if record else [], []
    stored = record.read(SEARCHED, keep=keys) if record else {}
    for number in range(len(parts)):
        with suppress(LookupError, TypeError, ValueError):
            yield number, [FileReport.from_json(own) for own in stored[keys[number]]["files"]]
            continue
        missing.append(number)
    jobs = [Job(parts[n].run, parts[n].reaches[-1].video.name, parts[n].frames) for n in missing]
    # A search enhances nothing, so the GPU's memory must not limit its jobs.
    on_cpu = settings.changed(backend="numba")
    ended = run_jobs(jobs, on_cpu, None, run_log.tell, on_progress, needs_workers=False)
    with closing(ended):
        for outcome in ended:
            number = missing[outcome.number]
            if record and not (outcome.error or any(report.error for report in outcome.value)):
                names = [reach.video.name for reach in parts[number].reaches]
                record.write(SEARCHED, keys[number], {"files": outcome.value}, names)
            yield number, outcome.error or outcome.value


def _conclude(
    night: Night,
    period: list[Stretch],
    parts: list[Part],
    outcomes: list[list[FileReport] | RopeStreamError],
    settings: Settings,
    first_number: int,
) -> Iterator[Result]:
    reports: dict[str, dict[int | None, list[FileReport]]] = defaultdict(lambda: defaultdict(list))
    errors: dict[str, RopeStreamError] = {}
    for part, outcome in zip(parts, outcomes, strict=True):
        for number, reach in enumerate(part.reaches):
            if isinstance(outcome, RopeStreamError):
                errors[reach.video.name] = outcome
            elif outcome[number].error:
                errors[reach.video.name] = InputError(outcome[number].error)
            else:
                reports[reach.video.name][part.track].append(outcome[number])
    visits: list[Visit] = []
    for stretch in period:
        for track in (
            (None, *stretch[0].other_cameras) if settings.track is None else [settings.track]
        ):
            own = ([] if v.name in errors else reports[v.name].get(track, []) for v in stretch)
            scans = [_merge_scans([report.scan for report in each]) for each in own]
            visits += find_visits(night, stretch, scans, track)
    events, begun = defaultdict(list), defaultdict(list)
    for visit in number_visits(visits, first_number):
        begun[visit.sightings[0][0].name].append(visit)
        for event in visit.events:
            events[event.input].append(event)
    for video in (video for stretch in period for video in stretch):
        if (name := video.name) in errors:
            yield Result(name, error=errors[name])
            continue
        every = [report for each in reports[name].values() for report in each]
        moves = merge_spans([span for report in every for span in report.scan.camera_moves])
        notices = _list_notices(video, every, moves, settings)
        yield Result(name, video, events[name], begun[name], moves, notices)


def _merge_scans(scans: list[FileScan]) -> FileScan:
    """Of one file, by several parts."""
    sightings = merge_sightings(sighting for scan in scans for sighting in scan.sightings)
    return FileScan(sightings, any(scan.goes_on for scan in scans), [])


def find_visits(
    night: Night, stretch: Stretch, scans: list[FileScan], track: int | None
) -> Iterator[Visit]:
    """Without those that the recorder's originals show too."""
    for visit in link_sightings(stretch, scans, track):
        if not all(
            any(
                a <= own.start_s and own.end_s <= b
                for a, b in night.seen_elsewhere.get(video.name, ())
            )
            for video, own in visit.sightings
        ):
            yield visit


def _list_notices(
    video: Video, reports: list[FileReport], moves: list[Period], settings: Settings
) -> list[str]:
    run_log = RunLog()
    for track in video.other_cameras if settings.track is None else ():
        advice = "--region leaves it out" if settings.region else "its events name that track"
        run_log.notice(
            f"Video track {track} is another camera, and {advice}. --track {track} takes it alone."
        )
    for report in reports:
        run_log.add_damage([*report.damage])
        run_log.cut_short_at = report.cut_short_at or run_log.cut_short_at
        for notice in report.notices:
            run_log.notice(notice)
    if moves:
        run_log.notice(describe_moves(moves))
    if run_log.damage:
        run_log.notice(f"It is {list_places(run_log.damage)}, so events there may be missed.")
    return list(run_log.notices)
