"""Doing a list of jobs, with workers only where they can gain anything."""

import os
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import Progress
from rope_stream.jobs.dispatch import Dispatcher
from rope_stream.jobs.task import Job, Outcome
from rope_stream.settings.schema import Settings


class Work(NamedTuple):
    source: str
    frames: int
    """An estimate, or 0."""
    job: Job


def run_jobs(
    works: list[Work],
    settings: Settings,
    room: Path | None,
    say: Callable[[str], None],
    on_progress: Progress,
) -> Generator[tuple[int, Outcome], None, None]:
    """Each one's place in the list and its outcome, as they end.

    A job's files in `room` last until the next outcome is asked for.
    """
    if settings.scheduler or (len(works) > 1 and settings.jobs != 1):
        yield from _run_on_workers(works, settings, room, say, on_progress)
        return
    total, before = sum(work.frames for work in works) or None, 0

    def tell(done: int, expected: int | None) -> None:
        share = done * work.frames // expected if expected and work.frames else done
        on_progress(before + share, total)

    for place, work in enumerate(works):
        try:
            outcome = Outcome(result=work.job.run(work.source, settings, room or Path(), tell))
        except InputError as error:
            outcome = Outcome(failure=str(error))
        before += work.frames
        yield place, outcome


def _run_on_workers(
    works: list[Work],
    settings: Settings,
    room: Path | None,
    say: Callable[[str], None],
    on_progress: Progress,
) -> Generator[tuple[int, Outcome], None, None]:
    paths = [Path(os.path.realpath(work.source)) for work in works]
    sizes = {path: path.stat().st_size for path in paths if path.exists()}
    places = {id(work.job): place for place, work in enumerate(works)}
    weights = [max(work.frames, 1) for work in works]
    with closing(Dispatcher(settings, sizes, room, room.parent if room else Path(), say)) as crew:
        for path, weight, work in zip(paths, weights, works, strict=True):
            crew.submit(path, weight, job=work.job)
        total = sum(weights)
        for task, outcome in crew.outcomes(lambda done: on_progress(int(done), total)):
            yield places[id(task.job)], outcome
