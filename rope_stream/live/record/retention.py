"""Deleting the oldest finished recordings, and nothing else."""

import os
import re
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rope_stream.live.record.segments import try_lock
from rope_stream.media.common.boxes import matroska_elements

HEADER_BYTES = 1 << 16
# Matroska's names: Segment, Info, Title.
TITLE_PATH = tuple(map(bytes.fromhex, ("18538067", "1549a966", "7ba9")))
_NAME = re.compile(r"(?P<camera>.+)_(?P<time>\d{8}T\d{6}Z)(_\d+)?(\.original)?\.mkv")
_NO_LINKS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


@dataclass(frozen=True)
class Limits:
    max_age_s: float | None
    max_bytes: int | None
    has_own_size: bool
    """Otherwise `max_bytes` is shared with every other camera that has none of its own."""


class _Recording(NamedTuple):
    time: str
    modified_s: float
    camera: str
    path: Path
    size: int


def _read_title(file: BinaryIO) -> str | None:
    span = 0, HEADER_BYTES
    for kind in TITLE_PATH:
        if not (found := next((e for e in matroska_elements(file, *span) if e.kind == kind), None)):
            return None
        span = found.start, min(found.end, HEADER_BYTES)
    file.seek(span[0])
    return file.read(max(span[1] - span[0], 0)).decode(errors="replace")


def _is_finished_recording(path: Path, camera: str) -> bool:
    try:
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | _NO_LINKS)) as file:
            return _read_title(file) == camera and try_lock(file)
    except OSError:
        return False


class Retention:
    """A recording is a plain file with a recorder's name, and its camera's name as its title."""

    def __init__(
        self, folder: Path, limits: dict[str, Limits], log: Callable[[str, str], None]
    ) -> None:
        self._folder, self._log = folder, log
        self._limits = {name: own for name, own in limits.items() if own.max_age_s or own.max_bytes}
        self._lock = threading.RLock()
        self._checked: set[tuple[str, int, int]] = set()
        self._undeletable: set[Path] = set()

    @contextmanager
    def making_room(self, closing: Path) -> Iterator[None]:
        """Around the closing of a file, so that finished files never exceed the size limit."""
        with self._lock:
            self.sweep(closing)
            yield

    def sweep(self, closing: Path | None = None) -> None:
        if not self._limits:
            return
        with self._lock:
            used: dict[str | None, int] = {}
            too_large, too_old = [], []
            for recording in sorted(self._list(closing), reverse=True):
                limits = self._limits[recording.camera]
                pool = recording.camera if limits.has_own_size else None
                if limits.max_age_s and time.time() - recording.modified_s > limits.max_age_s:
                    too_old.append((recording, "--keep"))
                elif limits.max_bytes:
                    used[pool] = used.get(pool, 0) + recording.size
                    if used[pool] > limits.max_bytes:
                        too_large.append((recording, "--keep-size"))
            for recording, option in sorted(too_old + too_large):
                if recording.path != closing:
                    self._delete(recording, option)

    def _list(self, closing: Path | None) -> Iterator[_Recording]:
        known, self._checked = self._checked, set()
        try:
            paths = list(self._folder.iterdir())
        except OSError:  # The recording says that the folder is gone.
            return
        for path in paths:
            if not ((name := _NAME.fullmatch(path.name)) and name["camera"] in self._limits):
                continue
            try:
                status = path.lstat()
            except OSError:
                continue
            identity = path.name, status.st_ino, status.st_mtime_ns
            if (
                path != closing
                and stat.S_ISREG(status.st_mode)
                and (identity in known or _is_finished_recording(path, name["camera"]))
            ):
                self._checked.add(identity)
            if path == closing or identity in self._checked:
                yield _Recording(
                    name["time"], status.st_mtime, name["camera"], path, status.st_size
                )

    def _delete(self, recording: _Recording, option: str) -> None:
        try:
            recording.path.unlink()
        except FileNotFoundError:
            pass
        except OSError as error:
            if recording.path not in self._undeletable:
                self._undeletable.add(recording.path)
                self._log(
                    recording.camera,
                    f"Cannot delete {recording.path}: {error.strerror}. Check its permissions.",
                )
        else:
            self._log(recording.camera, f"Deleted {recording.path}, as {option} asks.")
