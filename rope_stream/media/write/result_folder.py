"""A folder of results that never looks whole before it is, and holds nothing of an earlier run."""

import json
import os
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, Self

from rope_stream.core.errors import OutputError
from rope_stream.core.staging import LOCK, Staging, delete_abandoned, in_use, staging_folder
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.folders import is_hidden
from rope_stream.media.common.paths import exists, is_folder
from rope_stream.media.common.results import FOOTAGE
from rope_stream.media.write.destination import (
    check_destination,
    make_folder,
    write_failure,
    write_new_file,
)

JOURNAL = "journal"


class IndexFile(NamedTuple):
    """The file that lists the others."""

    name: str
    list_names: Callable[[str], Iterable[str]]
    """From its text."""


class ResultFolder:
    """Files are made in `staging`, and are then moved up. The index goes last."""

    def __init__(self, name: str, index: IndexFile, inputs: list[str], *, overwrite: bool) -> None:
        if name in (PIPE, "") or is_address(name) or (exists(name) and not is_folder(name)):
            raise OutputError(f"{name or 'An empty name'} is not a folder. Name one with -o.")
        self.name, self._index, self._overwrite = name, index, overwrite
        self.inputs = inputs
        """The files that it is made from. None of them is replaced or deleted."""
        self._path = Path(os.path.realpath(name))
        self.check([index.name])

    def check(self, names: Iterable[str]) -> None:
        for name in names:
            check_destination(str(Path(self.name, name)), self.inputs, overwrite=self._overwrite)

    def __enter__(self) -> Self:
        self._is_new, self._cleanup = not exists(self._path), ExitStack()
        make_folder(self.name)
        try:
            if delete_abandoned(self._path, before_deleting=self._undo_moves):
                raise in_use(self.name)
            folder = self._cleanup.enter_context(staging_folder(self._path))
        except OSError as error:
            raise write_failure(self.name, error) from None
        self.staging = Staging(folder, Path(self.name))
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._cleanup.close()
        if self._is_new:
            with suppress(OSError):
                self._path.rmdir()
        if isinstance(error, KeyboardInterrupt):  # Its own words may name a file that is now gone.
            raise KeyboardInterrupt(f"{self.name} was not finished.") from None
        if isinstance(error, OSError):
            raise write_failure(self.name, error) from None

    def list_files(self) -> list[Path]:
        """Those that have been made so far."""
        return sorted(
            path for path in self.staging.folder.iterdir() if path.is_file() and path.name != LOCK
        )

    def publish(self, index: str, kept: Collection[str] = ()) -> list[str]:
        """`index` is that file's text, and also lists the `kept` files, which are in place already.

        Returns the names of other files that are still there, and are not hidden.
        """
        names = [*(path.name for path in self.list_files()), self._index.name]
        self.check(names)
        data = index.encode(errors="surrogateescape")
        write_new_file(self.staging.folder / self._index.name, data, self.inputs)
        for name in names:
            with (self.staging.folder / name).open("rb+") as file:
                os.fsync(file.fileno())
        earlier = sorted(self._list_earlier_footage().difference(kept))
        write_new_file(
            self.staging.folder / JOURNAL, json.dumps([self._index.name, *earlier, *names]).encode()
        )
        (self._path / self._index.name).unlink(missing_ok=True)
        self.delete(earlier)
        for name in names:
            (self.staging.folder / name).replace(self._path / name)
        present = {path.name for path in self._path.iterdir() if not is_hidden(path)}
        return sorted(present - {*names, *kept, self.staging.folder.name})

    def delete_earlier_footage(self) -> None:
        self.delete(self._list_earlier_footage())

    def _list_earlier_footage(self) -> set[str]:
        if not (path := self._path / self._index.name).is_file():
            return set()
        listed = self._index.list_names(path.read_bytes().decode(errors="surrogateescape"))
        # No other file is deleted, whatever an index lists.
        return {name for name in listed if FOOTAGE.fullmatch(name)}

    def _undo_moves(self, abandoned: Path) -> None:
        """Of a run that was killed while it moved its files up."""
        with suppress(FileNotFoundError, ValueError):
            index, *names = json.loads((abandoned / JOURNAL).read_bytes())
            if not exists(self._path / index):
                self.delete(name for name in names if Path(name).name == name)

    def delete(self, names: Iterable[str]) -> None:
        inputs = {os.path.realpath(name) for name in self.inputs}
        for path in (self._path / name for name in names):
            if path.is_file() and str(path) not in inputs:
                path.unlink()
