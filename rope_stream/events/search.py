"""Finding the events of files and folders."""

import itertools
import math
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

from rope_stream.core.errors import RopeStreamError
from rope_stream.core.run_log import Progress, RunLog, format_time, list_places
from rope_stream.events.detection.camera import Period, merge_spans
from rope_stream.events.detection.detector import Visit, merge_visits
from rope_stream.events.scan import Event, Part, Sightings, to_event
from rope_stream.events.sources import Video, list_videos
from rope_stream.jobs.job import Job
from rope_stream.jobs.running import Outcome, run_jobs
from rope_stream.settings.schema import Settings

FORMAT_VERSION = 1
PART_S = 1200
"""Each part also reads a tenth of this before its start."""
MIN_PART_FRAMES, MAX_PARTS = 25, 256
"""So that no header can make the work endless."""


@dataclass(frozen=True)
class Result:
    """What one file holds."""

    input: str
    events: list[Event] = field(default_factory=list)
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


def describe_moves(spans: list[Period]) -> str:
    places = tuple(f"from {format_time(start)} to {format_time(end)}" for start, end in spans)
    return (
        f"The camera moves {list_places(places)}. Events are reliable only while it is fixed, so "
        "watch that yourself."
    )


def search(
    inputs: list[str], settings: Settings, run_log: RunLog, on_progress: Progress
) -> Generator[Result, None, None]:
    """First the inputs that cannot be opened, and then the rest in order."""
    videos, failures = list_videos(inputs, run_log)
    yield from (Result(name, error=error) for name, error in failures.items())
    plans = [_split(video, settings) for video in videos]
    jobs = [*itertools.chain(*plans)]
    owners = [number for number, plan in enumerate(plans) for _ in plan]
    outcomes: dict[int, list[Outcome]] = defaultdict(list)
    due = 0
    # A search enhances nothing, so the GPU's memory must not limit its jobs.
    on_cpu = settings.changed(backend="numba")
    ended = run_jobs(jobs, on_cpu, None, run_log.tell, on_progress, needs_workers=False)
    with closing(ended):
        for outcome in ended:
            outcomes[owners[outcome.number]].append(outcome)
            while due < len(videos) and len(outcomes[due]) == len(plans[due]):
                result = _join(videos[due], outcomes.pop(due), settings)
                # A twin is listed only for what its originals lack.
                has_news = result.events or result.notices or result.failure
                if has_news or not videos[due].seen_elsewhere:
                    yield result
                due += 1


def _split(video: Video, settings: Settings) -> list[Job]:
    length_s = max(min(video.length_s - settings.start, settings.duration or math.inf), 0)
    part_s = PART_S if settings.chunk is None else settings.chunk
    count = max(round(length_s / max(part_s, 1)), 1) if part_s else 1
    frames = length_s * video.rate
    count = max(min(count, int(frames) // MIN_PART_FRAMES, MAX_PARTS), 1)
    starts = [settings.start + length_s * number / count for number in range(count)]
    # A region belongs to one camera's view.
    others = video.other_cameras if settings.track is None and not settings.region else ()
    return [
        Job(Part(start_s, end_s, track).run, video.name, round(frames / count))
        for track in (settings.track, *others)
        for start_s, end_s in itertools.pairwise([*starts, math.inf])
    ]


def _list_events(video: Video, parts: list[Sightings]) -> list[Event]:
    visits: dict[int | None, list[Visit]] = defaultdict(list)
    for part in parts:
        visits[part.track] += part.visits
    events = [
        to_event(video.name, visit, track)
        for track, own in visits.items()
        for visit in merge_visits(own)
        if not any(a <= visit.start_s and visit.end_s <= b for a, b in video.seen_elsewhere)
    ]
    return sorted(events, key=lambda event: (event.start, event.track or 0))


def _join(video: Video, outcomes: list[Outcome], settings: Settings) -> Result:
    if error := next((outcome.error for outcome in outcomes if outcome.error), None):
        return Result(video.name, error=error)
    parts: list[Sightings] = [outcome.value for outcome in outcomes]
    events = _list_events(video, parts)
    if began := video.began:
        events = [
            replace(event, time=(began + timedelta(seconds=event.start)).astimezone())
            for event in events
        ]
    moves = merge_spans([span for part in parts for span in part.camera_moves])
    run_log = RunLog()
    for track in video.other_cameras if settings.track is None else ():
        advice = "--region leaves it out" if settings.region else "its events name that track"
        run_log.notice(
            f"Video track {track} is another camera, and {advice}. --track {track} takes it alone."
        )
    for part in parts:
        run_log.add_damage(part.damage)
        run_log.cut_short_at = part.cut_short_at or run_log.cut_short_at
        for notice in part.notices:
            run_log.notice(notice)
    if moves:
        run_log.notice(describe_moves(moves))
    if run_log.damage:
        run_log.notice(f"It is {list_places(run_log.damage)}, so events there may be missed.")
    return Result(video.name, events, moves, list(run_log.notices))
