"""Telling a finished recording from any other file in its folder."""

import os
import stat
import struct
from collections.abc import Container
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rope_stream.live.record.segments import try_lock
from rope_stream.media.common.boxes import matroska_elements
from rope_stream.media.common.paths import RECORDING_NAME

HEADER_BYTES = 1 << 16
# Matroska's names: Segment, Info, and in that Title and Duration.
INFO_PATH = tuple(map(bytes.fromhex, ("18538067", "1549a966")))
TITLE, DURATION = bytes.fromhex("7ba9"), bytes.fromhex("4489")
_NO_LINKS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class Stored(NamedTuple):
    ended_s: float
    """Its modification time, until `dating` finds a truer one. The oldest is deleted first."""
    name: str
    title: str
    """The camera's name, as the file has it."""
    is_original: bool
    size: int
    modified_s: float
    changed_s: float
    """By the clock, whatever modification time it was given."""
    length_s: float | None = None
    """None if the recorder was killed before it could write that."""


def _read_info(file: BinaryIO) -> dict[bytes, bytes]:
    span = 0, HEADER_BYTES
    for kind in INFO_PATH:
        if not (found := next((e for e in matroska_elements(file, *span) if e.kind == kind), None)):
            return {}
        span = found.start, min(found.end, HEADER_BYTES)
    elements = list(matroska_elements(file, *span))
    file.seek(0)
    header = file.read(span[1])
    return {kind: header[start:end] for kind, start, end in elements}


def describe(path: Path) -> Stored | None:
    """None unless it is a plain file with a recorder's name."""
    try:
        if (name := RECORDING_NAME.fullmatch(path.name)) and stat.S_ISREG(
            (status := path.lstat()).st_mode
        ):
            facts = path.name, name["title"], bool(name["original"]), status.st_size
            return Stored(status.st_mtime, *facts, status.st_mtime, status.st_ctime)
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
            info = _read_info(file)
            is_own = info.get(TITLE, b"").decode(errors="replace") == name["title"]
            recording = describe(path) if is_own and try_lock(file) else None
    except OSError:
        return None
    if recording and len(duration := info.get(DURATION, b"")) == 8:
        return recording._replace(length_s=struct.unpack(">d", duration)[0] / 1000)
    return recording
