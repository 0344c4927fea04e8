"""Finding the videos and stills in a tree."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rope_stream.batch.record import FOLDER, BatchRecord, Stamp
from rope_stream.core.errors import InputError
from rope_stream.media.common.opening import check_readable, find_video, open_container
from rope_stream.media.common.paths import RESULT_MARK, is_result_name, is_special, is_video_name
from rope_stream.media.stills.raw import is_raw_name
from rope_stream.media.stills.reader import is_readable_still_name, is_still

NEVER_SUFFIXES = {".csv", ".json", ".log", ".srt", ".txt", ".xml", ".tmp", ".m3u", ".m3u8", ".sdp"}
NEVER_SUFFIXES |= {".ico", ".svg", ".thm", ".thu", ".thumb", ".scr"}
"""Suffixes never opened: not media, playlists, icons, and the thumbnails on a camera's card."""


class Source(NamedTuple):
    path: Path
    stamp: Stamp
    place: Path
    """Its own name in the output tree."""


def is_media(path: Path) -> bool:
    """A video's or a still's name is enough, so that a damaged file fails aloud."""
    if is_video_name(path) or is_readable_still_name(path.name):
        return True
    if path.suffix.lower() in NEVER_SUFFIXES:
        return False
    try:
        if not is_still(str(path)):
            with open_container(str(path)) as container:
                # FFmpeg goes by the name for some formats, and so opens any file that has it.
                return bool(find_video(container, str(path)).width)
    except InputError:
        return False
    return True


def seems_still(path: Path) -> bool:
    """By its name, or by its content where the name does not tell."""
    if is_video_name(path) or is_readable_still_name(path.name):
        return not is_video_name(path)
    try:
        return is_still(str(path))
    except InputError:
        return False


def _marked(name: Path) -> Path:
    return name.with_stem(name.stem + RESULT_MARK)


class Finder:
    def __init__(self, record: BatchRecord) -> None:
        self._record = record
        self._seen: set[str] = set()
        self.passed_over: Counter[str] = Counter()
        """Counts of files passed over, by suffix or by reason."""
        self.failures: list[str] = []

    def find(self, inputs: list[str]) -> Iterator[Source]:
        """One folder's contents go straight into the output. Several each keep their name."""
        paths = [Path(os.path.realpath(name)) for name in inputs]
        for name, path in zip(inputs, paths, strict=True):
            try:
                if not path.is_dir():
                    check_readable(name)
                    yield from self._once(path, _marked(Path(Path(name).name)))
                elif path == self._record.root:
                    found = self._walk(path, Path(), [])
                    yield from (source._replace(place=_marked(source.place)) for source in found)
                else:
                    yield from self._walk(path, Path(path.name if len(paths) > 1 else ""), [])
            except InputError as error:
                self.failures.append(str(error))

    def _once(self, path: Path, place: Path) -> Iterator[Source]:
        if str(path) not in self._seen:
            self._seen.add(str(path))
            yield Source(path, Stamp.of(path), place)

    def _walk(self, folder: Path, place: Path, records: list[BatchRecord]) -> Iterator[Source]:
        if (real := os.path.realpath(folder)) in self._seen:
            return
        self._seen.add(real)
        if folder != self._record.root and place.parts and (folder / FOLDER).is_dir():
            records = [*records, BatchRecord(folder)]
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            self.failures.append(f"Cannot list {folder}: {error.strerror}. Check its permissions.")
            return
        for path in paths:
            try:
                if path.name == FOLDER or (path.is_dir() and path.resolve() == self._record.root):
                    continue
                if path.is_dir() and not path.name.startswith("."):
                    yield from self._walk(path, place / path.name, records)
                elif kind := self._reason_to_pass(path, [self._record, *records]):
                    self.passed_over[kind] += 1
                else:
                    yield from self._once(path, place / path.name)
            except OSError as error:
                self.failures.append(
                    f"Cannot read {path}: {error.strerror}. Check that it is there."
                )

    def _reason_to_pass(self, path: Path, records: list[BatchRecord]) -> str | None:
        if path.name.startswith("."):
            return "hidden"
        if self._record.key_of(path) in self._record.latest and path.is_file():
            return None
        if is_result_name(path) or any(
            record.owner_of(key := record.key_of(path)) and record.made(key) for record in records
        ):
            return "already enhanced"
        if is_raw_name(path.name):
            return f"raw {path.suffix.lower()}"
        return (
            path.suffix.lower() or "unnamed kind"
            if is_special(path) or not is_media(path)
            else None
        )
