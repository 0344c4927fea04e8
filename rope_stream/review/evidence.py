"""`evidence`: a part of a file as it was and as it is enhanced, with an account of the change."""

import math
import os
from contextlib import closing, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.run_log import Progress, RunLog, format_time
from rope_stream.media.common.paths import (
    RECORDING_NAME,
    RESULT_MARK,
    hash_file,
    is_result_name,
    name_moment,
)
from rope_stream.media.decode.cutting import round_start
from rope_stream.media.decode.reader import open_clip
from rope_stream.media.output.destination import Destination
from rope_stream.pipeline.report import CurveLog, describe_file, identify, write_report
from rope_stream.pipeline.transcode import Transcode
from rope_stream.review.account import Account, write_account
from rope_stream.review.excerpt import write_excerpt
from rope_stream.review.folder import ResultFolder
from rope_stream.review.moment import MomentKeeper, choose_suffix, for_one_part
from rope_stream.review.scan import Scanner, open_to_scan
from rope_stream.review.sources import check_is_video_file, describe_video
from rope_stream.settings.command_line import write_command
from rope_stream.settings.schema import Settings, changed_options

SUMS, PAGE, REPORT = "SHA256SUMS", "report.html", "report.json"
LEAD_IN_S = 30
"""The search for the best frame starts this much earlier, to see the scene without its subject."""


def name_folder(source: str, start_s: float) -> str:
    return str(Path(source).with_name(name_moment(source, start_s, ".evidence")))


def write_evidence(
    source: str,
    output: str,
    settings: Settings,
    run_log: RunLog,
    on_progress: Progress | None,
    title: str = "",
) -> None:
    """`title` is the source's name for the report, if it has been stored under another."""
    settings = replace(for_one_part(settings), share=False)
    tell: Progress = on_progress or (lambda done, total: None)
    check_is_video_file(source)
    length_s = _check_part(source, settings)
    recording = RECORDING_NAME.fullmatch(name := title or Path(source).name)
    if is_result_name(name) or (recording and not recording["original"]):
        run_log.notice(
            "By its name, the source was itself enhanced, so what is called the original here is "
            "not what the camera recorded. Use the camera's own file if it was kept."
        )
    with ResultFolder(output, SUMS, [source], overwrite=settings.overwrite) as folder:
        clip = name_moment(source, settings.start, RESULT_MARK + choose_suffix(settings))
        folder.check([clip, PAGE, REPORT])
        known, (at_s, choice) = (
            _identify(Path(source)),
            _choose_moment(source, settings, length_s, tell),
        )
        known["path"] = name
        run = Transcode([source], str(folder.room / clip), settings, run_log, tell)
        keeper, curves = MomentKeeper(at_s), CurveLog()
        run.on_frame, run.on_curve = keeper.add, curves.add
        run.comment = f"Enhanced by rope-stream {version('rope-stream')}. This is not the original."
        summary = run.enhance()
        if keeper.time_s < at_s - 1 and settings.at is not None:
            raise _outside(at_s, settings.start, keeper.time_s)
        before, after = (
            folder.room / name_moment(source, keeper.time_s, ending)
            for ending in (".before.png", f".after{RESULT_MARK}.png")
        )
        keeper.write(before, run_log, is_before=True)
        keeper.write(after, run_log)
        stem = folder.room / name_moment(source, settings.start, ".original")
        excerpt = write_excerpt(source, stem, settings, run_log)

        at_s = round_start(keeper.time_s)
        entry = describe_file(summary, [known], run.encoder, curves)
        entry["output"]["path"], entry["notices"] = clip, run_log.notices
        entry["original"] = _identify(excerpt.path) | {"offset": excerpt.offset_s}
        entry["stills"] = {"time": at_s, "before": _identify(before), "after": _identify(after)}
        options = changed_options(replace(settings, backend=summary.backend)) | {"at": at_s}
        entry["command"] = write_command("evidence", known["path"], "again", options)
        with Destination(str(folder.room / REPORT), overwrite=False) as destination:
            write_report(destination, settings, [entry])
            destination.publish()
        began = describe_video(source).began
        account = Account(entry, settings, length_s, choice, excerpt.is_whole, began)
        (folder.room / PAGE).write_text(write_account(account), "utf-8")
        if others := folder.publish("".join(map(_list_sum, sorted(folder.room.iterdir())))):
            run_log.tell(f"{output} also holds {len(others)} other files, which {SUMS} leaves out.")


def _identify(path: Path) -> dict[str, Any]:
    """By its name alone, since the folder is meant for someone else."""
    return identify(str(path)) | {"path": path.name}


def _list_sum(path: Path) -> str:
    """A line as sha256sum writes it, which escapes some characters in a name."""
    name = os.fsencode(path.name).decode(errors="surrogateescape")
    escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
    mark = "" if escaped == name else "\\"
    return f"{mark}{hash_file(path)}  {escaped}\n"


def _outside(at_s: float, start_s: float, end_s: float) -> SettingsError:
    return SettingsError(
        f"--at {format_time(at_s)} is outside the part, which runs from {format_time(start_s)} to "
        f"{format_time(end_s)}. Count it from the start of the file."
    )


def _check_part(source: str, settings: Settings) -> float:
    """Its length as far as that is known, or 0."""
    with closing(open_clip(source, replace(settings, bitrate=None), RunLog())) as clip:
        length_s = float((clip.expected_frames or 0) / (clip.mean_rate or clip.rate))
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
    lead_s = min(LEAD_IN_S, settings.start)
    wider = replace(
        settings,
        start=settings.start - lead_s,
        duration=settings.duration and settings.duration + lead_s,
        region=settings.crop,
    )
    moments = []
    # A part that is too short may hold none of the frames that are looked at.
    with suppress(InputError), closing(open_to_scan(source, wider, RunLog())) as clip:
        scanner = Scanner(clip, wider, settings.start)
        for _ in scanner.run():
            on_progress(0, None)
        scanner.detector.finish(is_end=True)
        moments = [visit.best for visit in scanner.visits if visit.best.time_s >= settings.start]
    if moments:
        return max(moments).time_s, "where the program found what moves largest and sharpest"
    return settings.start + length_s / 2, "the middle of the part, since nothing was seen to move"
