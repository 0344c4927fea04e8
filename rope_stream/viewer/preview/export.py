"""Saving the previewed file with the settings on screen, through the same calls as the commands."""

import math
import os
import shutil
import threading
import zipfile
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from rope_stream.core.errors import InputError, describe_failure
from rope_stream.core.run_log import RunLog, format_size, list_places
from rope_stream.core.staging import private_folder
from rope_stream.evidence.choosing import narrow_to_part
from rope_stream.evidence.folder import name_folder, write_evidence
from rope_stream.media.common.paths import (
    RESULT_MARK,
    exists,
    mark_name,
    numbered_names,
)
from rope_stream.media.frames.formats import Layout, depth_of
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.read.cutting import round_start
from rope_stream.media.stills.reader import is_still, suffix_for
from rope_stream.media.stills.writer import format_for
from rope_stream.media.write.containers import choose_container, container_for
from rope_stream.media.write.encoders import choose_codec
from rope_stream.media.write.reshaping import find_size
from rope_stream.pipeline.chunks.folder import folder_for
from rope_stream.pipeline.files import enhance_file
from rope_stream.pipeline.source import Source
from rope_stream.pipeline.unchanged import LEFT_ALONE_NOTICES
from rope_stream.settings.idle import ENCODER
from rope_stream.settings.schema import Settings, changed_options, write_command
from rope_stream.viewer.preview.uploads import UploadFolder

KINDS = ("plain", "share", "editing", "evidence", "photographs")
PLAIN, SHARE, EDITING, EVIDENCE, PHOTOGRAPHS = KINDS
LEFT_OUT: dict[str, Collection[str]] = {
    PLAIN: (),
    SHARE: ("codec",),
    EDITING: ENCODER,
    EVIDENCE: ("compare", "chunk"),
    PHOTOGRAPHS: ("crop", "start", "duration"),  # A region or a part belongs to one file.
}
"""The options on screen that each kind of export does not take."""
ALBUM = "photographs"
JOIN_S = 10.0

Marks = tuple[float, float | None]


class ExportOrder(NamedTuple):
    kind: str
    settings: Settings
    part: Marks
    held_s: float | None = None
    """The time of a paused picture, which then gives the evidence's stills."""
    max_size: int | None = None
    photographs: Sequence[str] = ()

    @property
    def options(self) -> dict[str, Any]:
        """Those that differ from the preset's."""
        start_s, end_s = round_start(self.part[0]), self.part[1] and round_start(self.part[1])
        duration = end_s and round(end_s - start_s, 3)
        part = self.settings.changed(start=start_s, duration=duration, frames=None)
        options = changed_options(part.changed(share=False, max_size=None))
        kept = {name: value for name, value in options.items() if name not in LEFT_OUT[self.kind]}
        held_s, last_s = self.held_s, end_s or math.inf
        if self.kind == SHARE:
            kept["share"] = True
            if self.max_size:
                kept["max_size"] = self.max_size
        elif self.kind == EDITING:
            kept["codec"] = "prores"
        elif self.kind == EVIDENCE and held_s is not None and start_s <= held_s < last_s:
            kept["at"] = round_start(held_s)
        return kept

    @property
    def final_settings(self) -> Settings:
        """Just those that its command gives."""
        return Settings.from_parsed(self.options)


class _CancelledError(Exception):
    pass


def plan_export(source: Source, settings: Settings) -> tuple[str, str]:
    """The result's suffix, and a few words on what it will be."""
    if is_still(source.name):
        suffix = ".jpg" if settings.share else suffix_for(source.name)
        return suffix, f"{format_for('a' + suffix)} picture"
    with source.open(settings.for_reading) as clip:
        wanted = settings.for_writing
        suffix, layout = choose_container(clip, wanted), Layout.of(clip.first)
        codec = choose_codec(clip, container_for(f"a{suffix}", clip, wanted), wanted)
        size = find_size(clip, is_shared=True) if settings.share else Geometry.of(clip).size
        words = [suffix[1:].upper(), codec.upper().replace("H264", "H.264"), "{}×{}".format(*size)]
        if not settings.share and (depth := depth_of(clip.first.format)) > 8:
            words.append(f"{depth}-bit" if layout.transfer == "sdr" else f"{depth}-bit HDR")
    return suffix, ", ".join(words)


def _choose_name(source: Source, kind: str, settings: Settings) -> str:
    """A free one beside the source, or in the working folder if nothing can be written there."""
    if not os.access((path := Path(source.name)).parent, os.W_OK):
        path = Path(path.name)
    if kind == EVIDENCE:
        names = numbered_names(Path(name_folder(str(path), settings.start)))
    else:
        # The mark tells it from a result that still holds the location.
        ending = (
            (".share" if settings.share else "") + RESULT_MARK + plan_export(source, settings)[0]
        )
        names = (mark_name(name, ending) for name in numbered_names(path))
    return str(next(name for name in names if not (exists(name) or exists(folder_for(name)))))


class Export:
    """Runs on its own thread from the moment that it is made."""

    def __init__(
        self,
        source: Source,
        uploads: UploadFolder | None,
        order: ExportOrder,
        log: Callable[[str], None],
    ) -> None:
        """`uploads` is given if the source lies in there."""
        self._source, self._uploads, self._order, self._log = source, uploads, order, log
        self.is_fetched = False
        """Whether a download of it has begun."""
        self._size = ""
        self._is_cancelled, self._cleanup = threading.Event(), ExitStack()
        self.state, self._output, self._fraction = "running", "", 0.0
        self.download = Path()
        """The result as one file, once it is done."""
        self._notes: list[str] = []
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        self._is_cancelled.set()

    def close(self) -> None:
        self.cancel()
        self._thread.join(JOIN_S)
        self._cleanup.close()

    @property
    def name(self) -> str:
        """For the download."""
        return self.download.name or Path(self._output).name

    def describe(self, settings: Settings, part: Marks) -> dict[str, Any]:
        """The arguments are those on screen by now."""
        order, command = self._order, None
        if (state := self.state) == "done" and not self._uploads and order.kind != PHOTOGRAPHS:
            name = EVIDENCE if order.kind == EVIDENCE else "enhance"
            command = write_command(name, self._source.files, self._output, order.options)
        return {
            "state": state,
            "kind": order.kind,
            "progress": self._fraction,
            "name": self.name,
            "size": self._size,
            "is_fetched": self.is_fetched,
            "is_outdated": order._replace(settings=settings, part=part).options != order.options,
            "command": command,
            "notes": [
                self._uploads.hide_in(note) if self._uploads else note
                for note in self._notes.copy()
                if note not in LEFT_ALONE_NOTICES.values()  # The page says that in its own terms.
            ],
        }

    def _advance(self, done: int, total: int | None) -> None:
        if self._is_cancelled.is_set():
            raise _CancelledError
        self._fraction = min(done / total, 1) if total else 0

    def _run(self) -> None:
        try:
            writers = {EVIDENCE: self._write_evidence, PHOTOGRAPHS: self._write_photographs}
            if damage := writers.get(self._order.kind, self._write_file)(
                self._order.final_settings
            ):
                self._notes.append(f"The input is {list_places(damage)}.")
            self._size = format_size(self.download.stat().st_size)
        except Exception as error:
            if self._output:  # Nothing here would resume them.
                shutil.rmtree(folder_for(Path(self._output)), ignore_errors=True)
            is_cancelled = isinstance(error, _CancelledError)
            self._notes = [] if is_cancelled else [describe_failure(error)]
            self.state = "cancelled" if is_cancelled else "failed"
        else:
            self.state, self._fraction = "done", 1.0

    def _note_written(self, name: str) -> None:
        if not self._uploads:  # An upload's result is only for downloading.
            self._log(f"Wrote {name}.")

    def _write_file(self, settings: Settings) -> tuple[str, ...]:
        """Returns where the input is damaged."""
        run_log = RunLog(self._notes.append)
        self._output = _choose_name(self._source, self._order.kind, settings)
        summary = enhance_file(self._source, self._output, settings, run_log, self._advance)
        self._note_written(summary.output)
        self.download = Path(summary.output)
        return summary.damage

    def _write_evidence(self, settings: Settings) -> tuple[str, ...]:
        (source, settings), run_log = (
            narrow_to_part(self._source, settings),
            RunLog(self._notes.append),
        )
        self._output = _choose_name(source, EVIDENCE, settings)
        write_evidence(source, self._output, settings, run_log, self._advance)
        self._note_written(self._output)
        self._zip(Path(self._output))
        return run_log.damage

    def _write_photographs(self, settings: Settings) -> tuple[str, ...]:
        """They are only for downloading. One that fails does not stop the rest."""
        names, run_log = self._order.photographs, RunLog(self._notes.append)
        with private_folder() as staging_dir:
            (folder := staging_dir / ALBUM).mkdir()
            for number, name in enumerate(names):
                self._advance(number, len(names))
                ending = RESULT_MARK + (".jpg" if settings.share else suffix_for(name))
                results = (
                    mark_name(own, ending) for own in numbered_names(folder / Path(name).name)
                )
                try:
                    enhance_file(
                        [name], str(next(r for r in results if not exists(r))), settings, run_log
                    )
                except InputError as error:
                    run_log.notice(str(error))
            self._zip(folder)
        return ()

    def _zip(self, folder: Path) -> None:
        self.download = self._cleanup.enter_context(private_folder()) / f"{folder.name}.zip"
        with zipfile.ZipFile(self.download, "w", strict_timestamps=False) as archive:
            for file in sorted(folder.iterdir()):
                archive.write(file, f"{folder.name}/{file.name}")
