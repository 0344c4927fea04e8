"""`evidence`: a part of a file as it was and as it is enhanced, with an account of the change."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rope_stream.core.run_log import Progress, RunLog
from rope_stream.evidence.account import Account, Origin, write_account
from rope_stream.evidence.choosing import choose_moment, outside_part
from rope_stream.evidence.excerpt import copy_whole, write_excerpt
from rope_stream.media.card.choosing import note_gaps
from rope_stream.media.card.videos import Video, describe_video
from rope_stream.media.common.batch_record import Stamp
from rope_stream.media.common.clip import Clip
from rope_stream.media.common.opening import open_container
from rope_stream.media.common.paths import (
    RECORDING_NAME,
    RESULT_MARK,
    hash_file,
    is_result_name,
    name_moment,
)
from rope_stream.media.common.results import SUMS
from rope_stream.media.frames.sidedata import TELEMETRY
from rope_stream.media.read.container_tags import list_dropped_extras
from rope_stream.media.read.cutting import round_start
from rope_stream.media.write.destination import Destination, write_new_file
from rope_stream.media.write.reshaping import leave_out_location
from rope_stream.media.write.result_folder import IndexFile, ResultFolder
from rope_stream.pipeline.files import run_task
from rope_stream.pipeline.moment import MomentKeeper, choose_suffix, for_one_part
from rope_stream.pipeline.report import CurveLog, describe_file, identify, write_report
from rope_stream.pipeline.source import Source
from rope_stream.pipeline.task import Hooks, plan_task
from rope_stream.settings.schema import Settings, changed_options, write_command

PAGE, REPORT = "report.html", "report.json"
LOCATION_TAG = re.compile(r"(?i)location|gps|xyz")


def name_folder(source: str, start_s: float) -> str:
    return str(Path(source).parent / name_moment(source, start_s, ".evidence"))


def write_evidence(
    source: Source, output: str, settings: Settings, run_log: RunLog, on_progress: Progress
) -> None:
    """`source` is as from `narrow_to_part`."""
    settings = for_one_part(settings).changed(share=False)
    videos = _describe_videos(source, settings.fps, run_log)
    index, stamps = IndexFile(SUMS, _list_summed), _stamp(source)
    with ResultFolder(output, index, source.files, overwrite=settings.overwrite) as folder:
        fill = _Filling(folder, videos, settings, run_log, on_progress).fill
        fill(source)
        if _stamp(source) != stamps:
            fill(_start_over_on_copies(folder, source, settings, run_log))
        if others := folder.publish("".join(map(_list_sum, folder.list_files()))):
            run_log.tell(f"{output} also holds {len(others)} other files, which {SUMS} leaves out.")


def _stamp(source: Source) -> list[Stamp]:
    return [Stamp.of(Path(name)) for name in source.files]


def _describe_videos(source: Source, fps: float | None, run_log: RunLog) -> list[Video]:
    videos = [describe_video(name, fps) for name in source.files]
    for name in (Path(name).name for name in source.files):
        recording = RECORDING_NAME.fullmatch(name)
        if is_result_name(name) or (recording and not recording["original"]):
            run_log.notice(
                "By its name, the source was itself enhanced, so what is called the original here "
                "is not what the camera recorded. Use the camera's own file if it was kept."
            )
    if source.pieces:
        note_gaps(videos, [piece.start_s for piece in source.pieces], run_log)
    return videos


def _start_over_on_copies(
    folder: ResultFolder, source: Source, settings: Settings, run_log: RunLog
) -> Source:
    """Each step reads the source anew, so of one that changes each saw something else."""
    for path in folder.list_files():
        path.unlink()
    copies = []
    for number, name in enumerate(source.files):
        (copy := folder.staging.folder / f"copy{number}" / Path(name).name).parent.mkdir()
        copy_whole(name, copy)
        copies.append(copy)
    run_log.forget_damage()
    run_log.notice(
        f"The source was still being written. All here, its SHA-256 too, is of the "
        f"{sum(copy.stat().st_size for copy in copies)} bytes that it had when it was read."
    )
    return Source.join([*map(str, copies)], settings.for_reading)


@dataclass
class _Filling:
    folder: ResultFolder
    videos: list[Video]
    """The source's, as the user knows them."""
    settings: Settings
    run_log: RunLog
    on_progress: Progress

    def fill(self, source: Source) -> None:
        folder, settings, run_log = self.folder, self.settings, self.run_log
        clip = self._place(settings.start, RESULT_MARK + choose_suffix(settings))
        folder.check([clip.name, PAGE, REPORT])
        names = _name_sources(self.videos)
        known = [
            identify(file) | {"path": name} for file, name in zip(source.files, names, strict=True)
        ]
        at_s, choice = choose_moment(source, settings, self.on_progress)
        keeper, curves = MomentKeeper(at_s), CurveLog()
        task = plan_task(
            source, str(Path(folder.name, clip.name)), settings, run_log, folder.staging
        )
        hooks = Hooks(self.on_progress, curves.add, keeper.add, self._relabel)
        summary, encoder = run_task(task, run_log, hooks)
        if keeper.end_s < at_s - 1 and settings.at is not None:
            raise outside_part(at_s, settings.start, keeper.end_s)
        before = self._place(keeper.time_s, ".before.png")
        after = self._place(keeper.time_s, f".after{RESULT_MARK}.png")
        keeper.write(task, run_log, after.name, before.name)
        origins = self._write_originals(source, known)

        at_s = round_start(keeper.time_s)
        entry = describe_file(summary, known[:1], encoder, curves)
        entry["output"]["path"], entry["notices"] = clip.name, run_log.notices
        entry["sources"] = [origin.source for origin in origins]
        entry["original"] = entry["sources"][0]["original"]
        entry["stills"] = {"time": at_s, "before": _identify(before), "after": _identify(after)}
        entry["time"] = self.videos[0].time_at(settings.start).isoformat(timespec="seconds")
        entry["time_source"] = self.videos[0].time_source
        options = changed_options(settings.changed(backend=summary.backend)) | {"at": at_s}
        entry["command"] = write_command("evidence", names, "again", options)
        self._write_reports(
            Account(entry, settings, keeper.end_s - settings.start, choice, origins), source
        )

    def _place(self, time_s: float, ending: str, number: int = 0) -> Path:
        """Named after that one of the videos."""
        return self.folder.staging.folder / name_moment(self.videos[number].name, time_s, ending)

    def _relabel(self, clip: Clip) -> Clip:
        comment = f"Enhanced by rope-stream {version('rope-stream')}. This is not the original."
        return leave_out_location(clip, self.run_log).with_comment(comment)

    def _write_originals(self, source: Source, known: list[dict[str, Any]]) -> list[Origin]:
        origins, stems = [], set[Path]()
        for name, shift_s, part in source.split(self.settings.for_reading):
            number = source.files.index(name)
            if (stem := self._place(part.start, ".original", number)) in stems:
                stem = stem.with_name(f"{stem.name}_{number + 1}")
            stems.add(stem)
            excerpt, video = write_excerpt(name, stem, part, self.run_log), self.videos[number]
            _note_location(excerpt.path, self.run_log)
            facts = {
                "start": round(shift_s, 6),
                "time": video.time_at(0).isoformat(timespec="seconds"),
                "time_source": video.time_source,
                "original": _identify(excerpt.path) | {"offset": excerpt.offset_s},
            }
            origins.append(Origin(known[number] | facts, video, excerpt.is_whole))
        return origins

    def _write_reports(self, account: Account, source: Source) -> None:
        staging_dir = self.folder.staging.folder
        with Destination(str(staging_dir / REPORT), source.files, overwrite=False) as destination:
            write_report(destination, self.settings, [account.entry])
            destination.publish()
        write_new_file(staging_dir / PAGE, write_account(account).encode(), source.files)


def _name_sources(videos: list[Video]) -> list[str]:
    """From the folder that holds them all, since the report is meant for someone else."""
    paths = [Path(video.name).absolute() for video in videos]
    folder = os.path.commonpath([path.parent for path in paths])
    return [path.relative_to(folder).as_posix() for path in paths]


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
