"""One file of a recording. It plays from the moment that it exists, and replaces no other."""

import io
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

from rope_stream.media.common.paths import TIME_FORMAT, numbered_names
from rope_stream.media.write.destination import create_file

SUFFIX = ".mkv"
"""Matroska plays when cut off anywhere, and holds sound without a gap between files."""
ORIGINAL_SUFFIX = ".original.mkv"


def try_lock(file: BinaryIO) -> bool:
    """A recording is locked while it is written, so that no recorder deletes it.

    Windows needs no lock, as it deletes no open file.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, (fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # The disk has no locks.
            pass
    return True


@dataclass(frozen=True)
class Place:
    """Where a camera's files go."""

    folder: Path
    camera: str
    making_space: Callable[[Path], AbstractContextManager[None]] = lambda path: nullcontext()
    """Entered around the closing of each file."""
    log: Callable[[str], None] = lambda text: None
    sources: tuple[str, ...] = ()
    """The file that is recorded, if it is no camera."""


class SegmentFile(io.RawIOBase):
    """A file that is created only once a frame follows its header, and that stores write errors.

    An exception raised inside FFmpeg's write callback would be printed with its traceback.
    """

    def __init__(self, place: Place, began: datetime, suffix: str = SUFFIX) -> None:
        self._path = path = place.folder / f"{place.camera}_{began:{TIME_FORMAT}}{SUFFIX}"
        self._place, self._suffix = place, suffix
        self.tags = {"creation_time": began.isoformat(), "title": place.camera}
        """The title marks the file as the recorder's own."""
        self._header = io.BytesIO()
        self._file: BinaryIO = self._header
        self.name, self.url = str(path.with_suffix(suffix)), self
        self.is_on_disk = False
        self.failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self.failure:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.failure = error
        return len(memoryview(data))

    def commit(self) -> None:
        """Put the file on the disk, or put it back if it has been deleted."""
        if self.is_on_disk and not self.failure:
            self._restore_if_deleted()
        if self.is_on_disk or self.failure:
            return
        try:
            self._file = self._create()
        except OSError as error:
            self.failure = error
            return
        self.write(self._header.getvalue())
        self.is_on_disk = not self.failure
        if self.failure:
            # It was made a moment ago, and holds nothing that plays.
            self._file.close()
            self._file = self._header
            with suppress(OSError):
                Path(self.name).unlink()

    def _restore_if_deleted(self) -> None:
        """An open file can still be read, though its folder is gone."""
        try:
            # Some network disks count no links for any file.
            if os.fstat(self._file.fileno()).st_nlink or Path(self.name).exists():
                return
            deleted, position = self._file, self._file.tell()
            self._file = self._create()
            with deleted:
                deleted.seek(0)
                shutil.copyfileobj(deleted, self)
            self._file.seek(position)
        except OSError as error:
            self.failure = error
        else:
            self._place.log(f"{self.name} was deleted while it was open, and is written again.")

    def _create(self) -> BinaryIO:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        names = numbered_names(self._path)
        while True:
            self.name = str(next(names).with_suffix(self._suffix))
            with suppress(FileExistsError):
                create_file(Path(self.name), self._place.sources)
                file = Path(self.name).open("r+b", buffering=0)  # noqa: SIM115
                try_lock(file)
                return file

    def finish(self) -> None:
        try:
            with closing(self._file):
                if self.is_on_disk:
                    os.fsync(self._file.fileno())
                    with self._place.making_space(Path(self.name)):
                        self._file.close()
        except OSError as error:
            self.failure = self.failure or error
