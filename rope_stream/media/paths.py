"""Questions about a path. Those with a yes or no never raise, whatever the name."""

import hashlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path


def exists(path: str | Path) -> bool:
    return os.path.lexists(path)


def is_folder(path: str | Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def is_special(path: str | Path) -> bool:
    """Whether it is a device, a named pipe or a socket."""
    return os.path.exists(path) and not (os.path.isfile(path) or is_folder(path))  # noqa: PTH110, PTH113


def later_names(path: Path) -> Iterator[Path]:
    """NAME_2.EXT, NAME_3.EXT and so on, for when a name is taken."""
    return (path.with_stem(f"{path.stem}_{n}") for n in itertools.count(2))


def hash_file(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
