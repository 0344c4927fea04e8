"""`evidence`: a part of a file as it was and as it is enhanced, with an account of the change."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rope_stream.batch.record import Stamp
from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.run_log import Progress, RunLog, format_time
from rope_stream.events.scan import Scanner, open_to_scan
from rope_stream.events.sources import check_is_video_file
from rope_stream.evidence.account import Account, write_account
from rope_stream.evidence.excerpt import copy_whole, write_excerpt
from rope_stream.media.common.clip import Clip
from rope_stream.media.common.opening import open_container
from rope_stream.media.common.paths import (
    RECORDING_NAME,
    RESULT_MARK,
    hash_file,
    is_result_name,
    name_moment,
    read_time_in_name,
)
from rope_stream.media.frames.sidedata import TELEMETRY
from rope_stream.media.read.container_tags import list_dropped_extras
from rope_stream.media.read.cutting import round_start
from rope_stream.media.read.reader import open_clip
from rope_stream.media.write.destination import Destination, write_new_file
from rope_stream.media.write.reshaping import leave_out_location
from rope_stream.media.write.result_folder import IndexFile, ResultFolder
from rope_stream.pipeline.files import run_task
from rope_stream.pipeline.moment import MomentKeeper, choose_suffix, for_one_part
from rope_stream.pipeline.report import CurveLog, describe_file, identify, write_report
from rope_stream.pipeline.task import Hooks, plan_task
from rope_stream.settings.schema import Settings, changed_options, write_command

SUMS, PAGE, REPORT = "SHA256SUMS", "report.html", "report.json"
EMPTY_SCENE_S = 30
"""The search for the best frame starts this much earlier, to see the scene without its subject."""
LOCATION_TAG = re.compile(r"(?i)location|gps|xyz")


def name_folder(source: str, start_s: float) -> str:
    return str(Path(source).parent / name_moment(source, start_s, ".evidence"))


def write_evidence(
    source: str,
    output: str,
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress,
) -> None:
    settings = for_one_part(settings).changed(share=False)
    check_is_video_file(source)
    length_s = _check_part(source, settings)
    recording = RECORDING_NAME.fullmatch(name := Path(source).name)
    if is_result_name(name) or (recording and not recording["original"]):
        run_log.notice(
            "By its name, the source was itself enhanced, so what is called the original here is "
            "not what the camera recorded. Use the camera's own file if it was kept."
        )
    index, stamp = IndexFile(SUMS, _list_summed), Stamp.of(Path(source))
    with ResultFolder(output, index, [source], overwrite=settings.overwrite) as folder:
        fill = partial(_fill, folder, name, settings, length_s, run_log, on_progress)
        fill(source)
        if Stamp.of(Path(source)) != stamp:
            fill(_start_over_on_a_copy(folder, source, run_log))
        if others := folder.publish("".join(map(_list_sum, folder.list_files()))):
            run_log.tell(f"{output} also holds {len(others)} other files, which {SUMS} leaves out.")


def _start_over_on_a_copy(folder: ResultFolder, source: str, run_log: RunLog) -> str:
    """Each step reads the source anew, so of one that changes each saw something else."""
    for path in folder.list_files():
        path.unlink()
    (copy := folder.staging.folder / "copy" / Path(source).name).parent.mkdir()
    copy_whole(source, copy)
    run_log.forget_damage()
    run_log.notice(
        f"The source was still being written. All here, its SHA-256 too, is of the "
        f"{copy.stat().st_size} bytes that it had when it was read."
    )
    return str(copy)


def _fill(
    folder: ResultFolder,
    name: str,
    settings: Settings,
    length_s: float,
    run_log: RunLog,
    on_progress: Progress,
    source: str,
) -> None:
    """`name` is the source's, as the user knows it. `length_s` is an estimate of the part's."""
    staging_dir = folder.staging.folder

    def place(time_s: float, ending: str) -> Path:
        return staging_dir / name_moment(name, time_s, ending)

    clip = place(settings.start, RESULT_MARK + choose_suffix(settings))
    folder.check([clip.name, PAGE, REPORT])
    known = _identify(Path(source)) | {"path": name}
    at_s, choice = _choose_moment(source, settings, length_s, on_progress)
    keeper, curves = MomentKeeper(at_s), CurveLog()
    comment = f"Enhanced by rope-stream {version('rope-stream')}. This is not the original."

    def relabel(own: Clip) -> Clip:
        return leave_out_location(own, run_log).with_comment(comment)

    task = plan_task([source], str(Path(folder.name, clip.name)), settings, run_log, folder.staging)
    summary, encoder = run_task(task, run_log, Hooks(on_progress, curves.add, keeper.add, relabel))
    if keeper.end_s < at_s - 1 and settings.at is not None:
        raise _outside(at_s, settings.start, keeper.end_s)
    before = place(keeper.time_s, ".before.png")
    after = place(keeper.time_s, f".after{RESULT_MARK}.png")
    keeper.write(task, run_log, after.name, before.name)
    excerpt = write_excerpt(
        source, place(settings.start, ".original"), settings.for_reading, run_log
    )
    _note_location(excerpt.path, run_log)

    at_s = round_start(keeper.time_s)
    entry = describe_file(summary, [known], encoder, curves)
    entry["output"]["path"], entry["notices"] = clip.name, run_log.notices
    entry["original"] = _identify(excerpt.path) | {"offset": excerpt.offset_s}
    entry["stills"] = {"time": at_s, "before": _identify(before), "after": _identify(after)}
    options = changed_options(settings.changed(backend=summary.backend)) | {"at": at_s}
    entry["command"] = write_command("evidence", name, "again", options)
    with Destination(str(staging_dir / REPORT), [source], overwrite=False) as destination:
        write_report(destination, settings, [entry])
        destination.publish()
    length_s = keeper.end_s - settings.start
    account = Account(entry, settings, length_s, choice, excerpt.is_whole, read_time_in_name(name))
    write_new_file(staging_dir / PAGE, write_account(account).encode(), [source])


def _note_location(original: Path, run_log: RunLog) -> None:
    with open_container(str(original)) as container:
        tracks = container.streams
        tags = [*container.metadata, *(key for track in tracks for key in track.metadata)]
        has_extras = bool(
            tracks.data or tracks.subtitles or list_dropped_extras(original, container)
        )
    if any(map(LOCATION_TAG.search, tags)):
        run_log.notice("The original holds the location at which it was recorded.")
    elif has_extras or TELEMETRY in run_log.notices:
        run_log.notice("The original holds data from the camera, which may include its location.")


def _identify(path: Path) -> dict[str, Any]:
    """By its name alone, since the folder is meant for someone else."""
    return identify(str(path)) | {"path": path.name}


def _list_sum(path: Path) -> str:
    """A line as sha256sum writes it, which escapes some characters in a name."""
    name = os.fsencode(path.name).decode(errors="surrogateescape")
    escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
    mark = "" if escaped == name else "\\"
    return f"{mark}{hash_file(path)}  {escaped}\n"


def _list_summed(text: str) -> Iterator[str]:
    """The names in the lines of `_list_sum`."""
    unescaped = {"\\": "\\", "n": "\n", "r": "\r"}
    for line in text.split("\n"):
        yield re.sub(r"\\([\\nr])", lambda found: unescaped[found[1]], line.partition("  ")[2])


def _outside(at_s: float, start_s: float, end_s: float) -> SettingsError:
    return SettingsError(
        f"--at {format_time(at_s)} is outside the part, which runs from {format_time(start_s)} to "
        f"{format_time(end_s)}. Count it from the start of the file."
    )


def _check_part(source: str, settings: Settings) -> float:
    """Returns an estimate of its length, or 0."""
    with open_clip(source, settings.for_reading) as clip:
        length_s = clip.expected_length_s
    end_s = settings.start + (settings.duration or math.inf)
    if settings.at is not None and not settings.start <= settings.at <= end_s:
        raise _outside(settings.at, settings.start, min(end_s, settings.start + length_s))
    return length_s


def _choose_moment(
    source: str, settings: Settings, length_s: float, on_progress: Progress
) -> tuple[float, str]:
    """Also how it was chosen."""
    if settings.at is not None:
        return settings.at, "chosen by the person who made this folder"
    lead_s = min(EMPTY_SCENE_S, settings.start)
    duration = settings.duration and settings.duration + lead_s
    wider = settings.for_reading.part(settings.start - lead_s, duration)
    moments = []
    # A part that is too short may hold none of the frames that are looked at.
    with suppress(InputError), open_to_scan(source, wider) as clip:
        scanner = Scanner(clip, settings.crop, settings.sensitivity, settings.start)
        for _ in scanner.run():
            on_progress(0, None)
        scanner.detector.finish(is_end=True)
        moments = [visit.best for visit in scanner.visits if visit.best.time_s >= settings.start]
    if moments:
        return max(moments).time_s, "where the program found what moves largest and sharpest"
    middle_s = settings.start + length_s / 2
    return middle_s, "the middle of the part, since nothing was seen to move"
