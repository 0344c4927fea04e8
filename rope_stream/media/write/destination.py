"""Where a result goes. It gets its name only when complete, and replaces nothing unasked."""

import errno
import os
import secrets
import stat
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Self

from rope_stream.core.errors import OutputError
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import file_url
from rope_stream.media.common.paths import exists, mark_name, names_folder, numbered_names


class OutputKind(Enum):
    BESIDE_INPUT = auto()
    FILE = auto()
    FOLDER = auto()
    PIPE = auto()
    ADDRESS = auto()


class Output(NamedTuple):
    kind: OutputKind
    text: str = ""
    """As it was written, with any password."""

    @classmethod
    def parse(cls, text: str | None, source: str = "") -> Self:
        """With no name, what comes from a pipe goes to one."""
        if text == PIPE or (text is None and source == PIPE):
            return cls(OutputKind.PIPE, PIPE)
        if text is None:
            return cls(OutputKind.BESIDE_INPUT)
        if is_address(text):
            return cls(OutputKind.ADDRESS, text)
        return cls(OutputKind.FOLDER if names_folder(text) else OutputKind.FILE, text)

    @property
    def is_stream(self) -> bool:
        return self.kind in (OutputKind.PIPE, OutputKind.ADDRESS)

    @property
    def folder(self) -> str | None:
        return self.text if self.kind == OutputKind.FOLDER else None


_REMEDIES = {
    errno.ENOSPC: "the disk is full. Free some space or write to another disk",
    errno.EDQUOT: "the disk quota is used up. Free some space or write to another disk",
    errno.EFBIG: "the file is too large for this disk. Write to another disk",
    errno.ENOENT: "its folder does not exist. Create the folder first",
    errno.EPIPE: "the program reading it has stopped. See that program's messages",
}


def write_failure(name: str, error: OSError) -> OutputError:
    remedy = _REMEDIES.get(error.errno or 0, f"{error.strerror}. Choose another place with -o")
    return OutputError(f"Cannot write {'to the pipe' if name == PIPE else name}: {remedy}.")


def check_destination(name: str, inputs: Iterable[str], *, overwrite: bool) -> None:
    if name == PIPE:
        if sys.stdout is None or sys.stdout.isatty():
            raise OutputError("The output pipe is a terminal. Pipe it on, or name a file with -o.")
        return
    if name.endswith(("/", os.sep)):
        raise OutputError(f"{name} is written as a folder. Name a file.")
    path = Path(name)
    try:
        path.lstat()
    except FileNotFoundError:
        return
    except OSError as error:
        raise write_failure(name, error) from None
    if path.exists() and any(exists(source) and path.samefile(source) for source in inputs):
        raise OutputError(f"{name} is the input itself. Choose another name for the output.")
    if not overwrite:
        raise OutputError(
            f"{name} already exists. Pass --overwrite to replace it, or use another name."
        )
    if path.exists() and not path.is_file():
        raise OutputError(f"{name} is not an ordinary file. Choose another name, or - for a pipe.")


def make_folder(name: str) -> None:
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(name, error) from None


def check_folder_of(name: str) -> None:
    """For a dry run, which makes no file and so meets no error."""
    folder = Path(os.path.realpath(name)).parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        number = errno.EACCES if folder.is_dir() else errno.ENOENT
        raise write_failure(name, OSError(number, os.strerror(number)))


def create_file(path: Path, sources: Iterable[str] = ()) -> None:
    """A new, empty file that nobody can read who could not read all the files it is made from."""
    mode, groups = 0o666, set()
    for status in (Path(source).stat() for source in sources if Path(source).is_file()):
        if not status.st_mode & stat.S_IRGRP:
            mode &= ~stat.S_IRWXG
        if not status.st_mode & stat.S_IROTH:
            mode &= ~stat.S_IRWXO
            groups.add(status.st_gid)
    path.touch(mode, exist_ok=False)
    if groups - {(status := path.stat()).st_gid}:  # The same bits would let another group in.
        with suppress(OSError):  # A camera's card has no permissions.
            path.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)


def claim_name(file: Path, name: Path) -> bool:
    """Give the file this name if it is free, and say whether it was. The old name may remain."""
    try:
        os.link(file, name)
    except OSError:
        # Also where the disk has no hard links, as on a camera's card.
        if exists(name):
            return False
        file.rename(name)
    return True


def keep_beside(file: Path, final: Path, mark: str) -> Path:
    """Give the file a free name of the form NAME.MARK.EXT."""
    names = numbered_names(mark_name(final, f".{mark}{final.suffix}"))
    return next(name for name in names if claim_name(file, name))


def replace_file(file: Path, final: Path) -> None:
    try:
        file.replace(final)
    except PermissionError:  # Windows refuses while any program has the old file open.
        raise OutputError(
            f"{final} cannot be replaced, perhaps as another program has it open. The result is "
            f"in {keep_beside(file, final, 'new')}. Close that program, and rename it."
        ) from None


class Destination:
    """A temporary file beside the final one, removed unless it is published or kept."""

    def __init__(
        self,
        name: str,
        sources: Iterable[str] = (),
        *,
        overwrite: bool,
        path: str | None = None,
        staging_dir: Path | None = None,
    ) -> None:
        """`sources` are the files whose pictures it shows.

        With `path` it is written there, and `name` is only for messages. `staging_dir` is another
        folder on the same disk, for the temporary file.
        """
        self.name, self.path = name, path or name
        self._sources, self._overwrite = sources, overwrite
        self._final = Path(os.path.realpath(self.path))
        # Shortened, so that the longest name a disk allows still leaves room for the rest.
        short_name = f"{self._final.name[:48]}.{secrets.token_hex(4)}.tmp"
        self.temporary = (staging_dir or self._final.parent) / short_name

    @property
    def url(self) -> str:
        return "pipe:1" if self.name == PIPE else file_url(self.temporary)

    def __enter__(self) -> Self:
        try:
            if self.name != PIPE:
                create_file(self.temporary, self._sources)
        except OSError as error:
            raise write_failure(self.name, error) from None
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self.temporary.unlink()

    def write(self, data: bytes) -> None:
        try:
            with self.temporary.open("ab") as file:
                file.write(data)
        except OSError as error:
            raise write_failure(self.name, error) from None

    def publish(self, modified_ns: int | None = None) -> None:
        if self.name == PIPE:
            return
        if modified_ns is not None:
            with suppress(OSError):  # Some network disks let nobody set a date.
                os.utime(self.temporary, ns=(time.time_ns(), modified_ns))
        try:
            # Otherwise a power cut could leave the final name on a file with missing data.
            with self.temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if self._overwrite:
                replace_file(self.temporary, self._final)
            elif not claim_name(self.temporary, self._final):
                raise OutputError(
                    f"{self.name} appeared while this ran, so the result is in "
                    f"{keep_beside(self.temporary, self._final, 'new')}. Rename it."
                )
        except OSError as error:
            raise write_failure(self.name, error) from None

    def keep_as_partial(self) -> Path | None:
        return None if self.name == PIPE else keep_beside(self.temporary, self._final, "partial")


def write_new_file(path: Path, data: bytes, sources: Iterable[str] = ()) -> None:
    with Destination(str(path), sources, overwrite=False) as destination:
        destination.write(data)
        destination.publish()


def write_under_free_name(wanted: str, data: bytes, sources: Iterable[str] = ()) -> Path:
    path = next(name for name in numbered_names(Path(wanted)) if not exists(name))
    write_new_file(path, data, sources)
    return path
