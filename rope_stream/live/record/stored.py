"""Telling a finished recording from any other file in its folder."""

import os
import stat
from collections.abc import Container
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rope_stream.live.record.segments import try_lock
from rope_stream.media.common.boxes import matroska_elements
from rope_stream.media.common.paths import RECORDING_NAME

HEADER_BYTES = 1 << 16
# Matroska's names: Segment, Info, Title.
TITLE_PATH = tuple(map(bytes.fromhex, ("18538067", "1549a966", "7ba9")))
_NO_LINKS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class Stored(NamedTuple):
    modified_s: float
    name: str
    title: str
    """The camera's name, as the file has it."""
    is_original: bool
    size: int


def _read_title(file: BinaryIO) -> str | None:
    span = 0, HEADER_BYTES
    for kind in TITLE_PATH:
        if not (found := next((e for e in matroska_elements(file, *span) if e.kind == kind), None)):
            return None
        span = found.start, min(found.end, HEADER_BYTES)
    file.seek(span[0])
    return file.read(max(span[1] - span[0], 0)).decode(errors="replace")


def describe(path: Path) -> Stored | None:
    """None unless it is a plain file with a recorder's name."""
    try:
        if (name := RECORDING_NAME.fullmatch(path.name)) and stat.S_ISREG(
            (status := path.lstat()).st_mode
        ):
            is_original = bool(name["original"])
            return Stored(status.st_mtime, path.name, name["title"], is_original, status.st_size)
    except OSError:
        pass
    return None


def identify(path: Path, titles: Container[str]) -> Stored | None:
    """It must also bear one of those titles, in its name and inside, and not be open."""
    name = RECORDING_NAME.fullmatch(path.name)
    if not (name and name["title"] in titles and describe(path)):
        return None
    try:
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | _NO_LINKS)) as file:
            return describe(path) if _read_title(file) == name["title"] and try_lock(file) else None
    except OSError:
        return None
