"""Which files, which part of them and which moment the evidence is of."""

import math
from contextlib import closing, suppress

from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.run_log import Progress, RunLog, count_of, format_time
from rope_stream.events.scan import Scanner, open_to_scan
from rope_stream.events.search import list_visits, search
from rope_stream.events.sources import check_is_video_file
from rope_stream.events.visits import join_visit
from rope_stream.media.card.choosing import choose_clips
from rope_stream.media.common.paths import is_folder
from rope_stream.media.read.cutting import round_start
from rope_stream.pipeline.source import Source
from rope_stream.settings.schema import Settings

EMPTY_SCENE_S = 30
"""The search for the best frame starts this much earlier, to see the scene without its subject."""


def choose_part(
    inputs: list[str], settings: Settings, run_log: RunLog, on_progress: Progress
) -> tuple[Source, Settings]:
    if settings.visit:
        return narrow_to_part(*_find_visit(inputs, settings, run_log, on_progress))
    for name in inputs:
        if not is_folder(name):
            check_is_video_file(name)
        elif len(inputs) > 1:
            raise InputError(f"{name} is a folder. Name it alone, or add --visit.")
    names = [video.name for video in choose_clips(inputs, None, settings.fps, run_log)]
    return narrow_to_part(Source.join(names, settings.for_reading), settings)


def _find_visit(
    inputs: list[str], settings: Settings, run_log: RunLog, on_progress: Progress
) -> tuple[Source, Settings]:
    if settings.start or settings.duration:
        raise SettingsError("--visit chooses the part itself. Leave out --start and --duration.")
    results = []
    with closing(search(inputs, settings, run_log, on_progress)) as found:
        for result in found:
            if result.error and result.input in inputs:
                raise result.error
            results.append(result)
            for visit in (visit for visit in result.visits if visit.number == settings.visit):
                joined = join_visit(visit, settings.for_reading)
                return joined.source, joined.narrow(settings)
    raise InputError(
        f"There is no visit {settings.visit}: the search found "
        f"{count_of(len(list_visits(results)), 'visit')}. Give the inputs and options that "
        "`events` had."
    )


def outside_part(at_s: float, start_s: float, end_s: float) -> SettingsError:
    return SettingsError(
        f"--at {format_time(at_s)} is outside the part, which runs from {format_time(start_s)} to "
        f"{format_time(end_s)}. Count it from the start of the file."
    )


def _estimate_length_s(source: Source, settings: Settings) -> float:
    """Of the part, or 0. It raises if the part has no frame."""
    with source.open(settings.for_reading._replace(frames=None)) as clip:
        return clip.expected_length_s


def narrow_to_part(source: Source, settings: Settings) -> tuple[Source, Settings]:
    """Only the files that hold the part, so that those alone give the same result again."""
    length_s = _estimate_length_s(source, settings)
    end_s = settings.start + (settings.duration or math.inf)
    if settings.at is not None and not settings.start <= settings.at <= end_s:
        raise outside_part(settings.at, settings.start, min(end_s, settings.start + length_s))
    parts = source.split(settings.for_reading)
    _, shift_s, first = parts[0]
    if len(parts) < len(source.files):
        source = Source.join([name for name, _, _ in parts], settings.for_reading)
    if not shift_s:
        return source, settings
    duration = settings.duration and round(end_s - shift_s - first.start, 3)
    at_s = None if settings.at is None else max(round_start(settings.at - shift_s), first.start)
    return source, settings.changed(start=first.start, duration=duration, at=at_s)


def choose_moment(source: Source, settings: Settings, on_progress: Progress) -> tuple[float, str]:
    """Also how it was chosen."""
    if settings.at is not None:
        return settings.at, "chosen by the person who made this folder"
    lead_s = min(EMPTY_SCENE_S, settings.start)
    duration = settings.duration and settings.duration + lead_s
    scanner, shifts_s = Scanner(settings.crop or settings.region, settings.sensitivity), []
    for name, shift_s, part in source.split(
        settings.for_reading.part(settings.start - lead_s, duration)
    ):
        # A part that is too short may hold none of the frames that are looked at.
        with suppress(InputError), open_to_scan(name, part) as clip:
            for number, _ in enumerate(scanner.read(clip, settings.start - shift_s)):
                if not number:
                    shifts_s.append(shift_s)
                on_progress(0, None)
    scanner.finish(is_end=True)
    moments = [
        (sighting.best.score, shift_s + sighting.best.time_s)
        for shift_s, scan in zip(shifts_s, scanner.list_scans(), strict=True)
        for sighting in scan.sightings
    ]
    if moments := [moment for moment in moments if moment[1] >= settings.start]:
        return max(moments)[1], "where the program found what moves to be whole, near and sharp"
    middle_s = settings.start + _estimate_length_s(source, settings) / 2
    return middle_s, "the middle of the part, since nothing was seen to move"
