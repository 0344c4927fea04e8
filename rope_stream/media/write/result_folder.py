"""A folder of results that never looks whole before it is, and holds nothing of an earlier run."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import filelock

from rope_stream.core.errors import OutputError
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import exists, is_folder
from rope_stream.media.write.destination import (
    check_destination,
    make_folder,
    write_failure,
    write_new_file,
)

ROOM = re.compile(r"unfinished\.[0-9a-f]{8}\.tmp")
LOCK, JOURNAL = "lock", "journal"
FOOTAGE = re.compile(r"[^/]*_(\d+h)?\d+m\d\d\.\d\ds\.(original|enhanced|before|after)[^/\\]*")
"""The names that clips and stills get. No other file is deleted, whatever an index lists."""


class Index(NamedTuple):
    """The file that lists the others."""

    name: str
    list_names: Callable[[str], Iterable[str]]
    """From its text."""


class ResultFolder:
    """Files are made in `room`, and are then moved up. The index goes last."""

    def __init__(self, name: str, index: Index, inputs: list[str], *, overwrite: bool) -> None:
        if name in (PIPE, "") or is_address(name) or (exists(name) and not is_folder(name)):
            raise OutputError(f"{name or 'An empty name'} is not a folder. Name one with -o.")
        self.name, self._index, self._overwrite = name, index, overwrite
        self.inputs = inputs
        """The files that it is made from. None of them is replaced or deleted."""
        self._path = Path(os.path.realpath(name))
        self.room = self._path / f"unfinished.{secrets.token_hex(4)}.tmp"
        self._lock = filelock.FileLock(self.room / LOCK, thread_local=False)
        self.check([index.name])

    def check(self, names: Iterable[str]) -> None:
        for name in names:
            check_destination(str(Path(self.name, name)), self.inputs, overwrite=self._overwrite)

    def __enter__(self) -> Self:
        self._is_new = not exists(self._path)
        make_folder(self.name)
        try:
            for path in list(self._path.iterdir()):
                if ROOM.fullmatch(path.name) and path.is_dir() and not path.is_symlink():
                    self._clear_up_after(path)
            self.room.mkdir()
            self._lock.acquire()
        except OSError as error:
            raise write_failure(self.name, error) from None
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._lock.release()
        shutil.rmtree(self.room, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):
                self._path.rmdir()
        if isinstance(error, KeyboardInterrupt):  # Its own words may name a file that is now gone.
            raise KeyboardInterrupt(f"{self.name} was not finished.") from None
        if isinstance(error, OSError):
            raise write_failure(self.name, error) from None

    def list_files(self) -> list[Path]:
        """Those that have been made so far."""
        return sorted(path for path in self.room.iterdir() if path.is_file() and path.name != LOCK)

    def publish(self, index: str) -> list[str]:
        """`index` is that file's text. Returns the names of other files that are still there."""
        names = [*(path.name for path in self.list_files()), self._index.name]
        self.check(names)
        data = index.encode(errors="surrogateescape")
        write_new_file(self.room / self._index.name, data, self.inputs)
        for name in names:
            with (self.room / name).open("rb+") as file:
                os.fsync(file.fileno())
        earlier = self._list_earlier_footage()
        write_new_file(
            self.room / JOURNAL, json.dumps([self._index.name, *earlier, *names]).encode()
        )
        (self._path / self._index.name).unlink(missing_ok=True)
        self._delete(earlier)
        for name in names:
            (self.room / name).replace(self._path / name)
        return sorted({path.name for path in self._path.iterdir()} - {*names, self.room.name})

    def _list_earlier_footage(self) -> list[str]:
        if not (path := self._path / self._index.name).is_file():
            return []
        listed = self._index.list_names(path.read_bytes().decode(errors="surrogateescape"))
        return [name for name in listed if FOOTAGE.fullmatch(name)]

    def _clear_up_after(self, room: Path) -> None:
        """After a run that was killed. The system frees a lock when its process dies."""
        try:
            with filelock.FileLock(room / LOCK).acquire(blocking=False):
                pass
        except filelock.Timeout:
            raise OutputError(
                f"Another run is writing {self.name}. Wait for it, or stop it."
            ) from None
        with suppress(FileNotFoundError, ValueError):
            index, *names = json.loads((room / JOURNAL).read_bytes())
            if not exists(self._path / index):  # It had begun to move its files up.
                self._delete(name for name in names if Path(name).name == name)
        shutil.rmtree(room)

    def _delete(self, names: Iterable[str]) -> None:
        inputs = {os.path.realpath(name) for name in self.inputs}
        for path in (self._path / name for name in names):
            if path.is_file() and str(path) not in inputs:
                path.unlink()
