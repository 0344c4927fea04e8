"""Asking about a path, and naming another after it. A yes or no never raises, for any name."""

import hashlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

LONGEST_NAME = 250
"""In bytes. Most disks take 255, which leaves room for a number."""


def exists(path: str | Path) -> bool:
    return os.path.lexists(path)


def is_folder(path: str | Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def is_special(path: str | Path) -> bool:
    """Whether it is a device, a named pipe or a socket."""
    return os.path.exists(path) and not (os.path.isfile(path) or is_folder(path))  # noqa: PTH110, PTH113


def numbered_names(path: Path) -> Iterator[Path]:
    """The name itself and then, for when it is taken, NAME_2.EXT, NAME_3.EXT and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}_{n}") for n in itertools.count(2))


def mark_name(path: Path, ending: str) -> Path:
    """With `ending` in place of the suffix, and the stem cut so that a disk takes the name."""
    stem = path.stem
    while len(os.fsencode(stem + ending)) > LONGEST_NAME:
        stem = stem[:-1]
    return path.parent / (stem + ending)


def hash_file(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
