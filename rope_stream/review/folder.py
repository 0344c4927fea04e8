"""A folder of results that never looks whole before it is."""

import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from rope_stream.core.errors import OutputError
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import exists, is_folder
from rope_stream.media.output.destination import check_destination, make_folder, write_failure


class ResultFolder:
    """Files are made in `room`, and are then moved up. The one that lists them goes last."""

    def __init__(self, name: str, index: str, inputs: list[str], *, overwrite: bool) -> None:
        if name in (PIPE, "") or is_address(name) or (exists(name) and not is_folder(name)):
            raise OutputError(f"{name or 'An empty name'} is not a folder. Name one with -o.")
        self.name, self._index, self._inputs, self._overwrite = name, index, inputs, overwrite
        self._path = Path(os.path.realpath(name))
        self.room = self._path / f"unfinished.{secrets.token_hex(4)}.tmp"
        self.check([index])

    def check(self, names: Iterable[str]) -> None:
        for name in names:
            check_destination(str(Path(self.name, name)), self._inputs, overwrite=self._overwrite)

    def __enter__(self) -> Self:
        self._is_new = not exists(self._path)
        make_folder(self.name)
        try:
            self.room.mkdir()
        except OSError as error:
            raise write_failure(self.name, error) from None
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        shutil.rmtree(self.room, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):
                self._path.rmdir()
        if isinstance(error, KeyboardInterrupt):  # Its own words may name a file that is now gone.
            raise KeyboardInterrupt(f"{self.name} was not finished.") from None
        if isinstance(error, OSError):
            raise write_failure(self.name, error) from None

    def publish(self, index: str) -> list[str]:
        """`index` is that file's text. Returns the names of other files that were there before."""
        names = sorted(path.name for path in self.room.iterdir() if path.is_file())
        self.check(names := [*names, self._index])
        (self.room / self._index).write_bytes(index.encode(errors="surrogateescape"))
        for name in names:
            with (self.room / name).open("rb+") as file:
                os.fsync(file.fileno())
        (self._path / self._index).unlink(missing_ok=True)
        for name in names:
            (self.room / name).replace(self._path / name)
        return sorted({path.name for path in self._path.iterdir()} - {*names, self.room.name})
