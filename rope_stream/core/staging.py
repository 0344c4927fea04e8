"""Folders for work that is not finished, and the locks that tell whose they are."""

import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rope_stream.core.errors import OutputError

if TYPE_CHECKING:
    from filelock import BaseFileLock

LOCK = "lock"
SHARED_TITLE, PRIVATE_TITLE = "unfinished", "rope-stream"
"""A staging folder's name begins with one. A private one lies among other programs' files."""
WAITING_POLL_S = 0.5


def lock_folder(folder: Path, *, waits: bool = False) -> "BaseFileLock | None":
    """None if another run holds it. The system frees a lock when its process dies."""
    import filelock  # It is slow to load, and most runs lock nothing.

    lock = filelock.FileLock(folder / LOCK, thread_local=False)
    try:
        lock.acquire(blocking=waits, poll_interval=WAITING_POLL_S)
    except filelock.Timeout:
        return None
    return lock


def in_use(name: object) -> OutputError:
    return OutputError(f"Another run is writing {name}. Wait for it, or stop it.")


class Staging(NamedTuple):
    """Where files are made before they get their names."""

    folder: Path
    shown_as: Path
    """What a message calls that place, since its own name means nothing to the user."""


def _delete(folder: Path, lock: "BaseFileLock | None") -> None:
    """The lock goes last. If this is cut short, the next run knows the folder by it."""
    for path in folder.glob("*"):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name != LOCK:
            with suppress(OSError):
                path.unlink()
    if lock:
        lock.release()
    shutil.rmtree(folder, ignore_errors=True)


def delete_abandoned(
    parent: Path,
    title: str = SHARED_TITLE,
    before_deleting: Callable[[Path], None] = lambda folder: None,
) -> list[Path]:
    """The staging folders of runs that were killed. Returns those that are in use."""
    others = []
    for folder in parent.glob(f"{title}.{'[0-9a-f]' * 8}.tmp"):
        try:
            if folder.is_symlink() or not (folder / LOCK).is_file():
                continue
            lock = lock_folder(folder)
        except (PermissionError, FileNotFoundError):  # It is another user's, or just went.
            continue
        if lock:
            before_deleting(folder)
            _delete(folder, lock)
        else:
            others.append(folder)
    return others


@contextmanager
def staging_folder(parent: Path, title: str = SHARED_TITLE) -> Iterator[Path]:
    """A new folder that is deleted on leaving. After a kill, the next one there deletes it."""
    delete_abandoned(parent, title)
    folder = parent / f"{title}.{secrets.token_hex(4)}.tmp"
    folder.mkdir(0o700 if title == PRIVATE_TITLE else 0o777)
    lock = None
    try:
        lock = lock_folder(folder)
        yield folder
    finally:
        _delete(folder, lock)


def find_temporary_folder() -> Path:
    return Path(tempfile.gettempdir())


def private_folder(parent: Path | None = None) -> AbstractContextManager[Path]:
    """A staging folder that only this user can read, by default among the temporary files."""
    return staging_folder(parent or find_temporary_folder(), PRIVATE_TITLE)
