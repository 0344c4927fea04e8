"""Going through a folder and all that are within it."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from rope_stream.core.errors import InputError
from rope_stream.media.common.paths import is_folder


def is_hidden(path: Path) -> bool:
    return path.name.startswith(".")


def walk(folder: Path, seen: set[str], on_failure: Callable[[InputError], None]) -> Iterator[Path]:
    """The files in order of name. A hidden folder counts as a file, and is not entered.

    Links are followed. `seen` has the real names of folders to leave out, and gains those entered.
    """
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        on_failure(InputError(f"Cannot list {folder}: {error.strerror}. Check its permissions."))
        return
    for path in paths:
        if is_folder(path) and not is_hidden(path):
            yield from walk(path, seen, on_failure)
        else:
            yield path
