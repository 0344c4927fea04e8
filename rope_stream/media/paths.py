"""Questions about a path that never raise, even for a name that the system refuses."""

import os
from pathlib import Path


def exists(path: str | Path) -> bool:
    return os.path.lexists(path)


def is_folder(path: str | Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def is_character_device(path: str) -> bool:
    return exists(path) and Path(path).is_char_device()
