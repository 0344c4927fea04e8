"""Telling a finished recording from any other file in its folder, and when it ended.

A name is wrong if the clock was, and the modification time then holds the true order. That in turn
is lost when an archive is copied without its dates. Copies show by being written in a rush, or out
of order, long after their names say.
"""

import itertools
import os
import stat
import struct
from collections.abc import Container, Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rope_stream.media.common.boxes import matroska_elements
from rope_stream.media.common.paths import RECORDING_NAME, read_time_in_name
from rope_stream.recorder.segments import try_lock

HEADER_BYTES = 1 << 16
# Matroska's names: Segment, Info, and in that Title and Duration.
INFO_PATH = tuple(map(bytes.fromhex, ("18538067", "1549a966")))
TITLE, DURATION = bytes.fromhex("7ba9"), bytes.fromhex("4489")
_NO_LINKS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class Stored(NamedTuple):
    ended_s: float
    """Its modification time, until `date_recordings` finds a truer one."""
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


CLOSING_S = 60.0
"""The recorder closes a file within this long of its last frame."""
DAY_S = 86_400.0
"""No segment is likely to be longer, nor any pause in copying an archive."""
YEAR_S = 365 * DAY_S


def _find_named_end_s(recording: Stored) -> float:
    began = read_time_in_name(recording.name)
    return began.timestamp() + (recording.length_s or 0) if began else recording.modified_s


def _is_late(recording: Stored) -> bool:
    slack_s = DAY_S if recording.length_s is None else CLOSING_S
    return recording.modified_s - _find_named_end_s(recording) > slack_s


def _is_set_ahead(recording: Stored) -> bool:
    """Whether the recorder dated it in the clock's future, which no copy is."""
    return recording.modified_s > recording.changed_s + CLOSING_S


def _is_in_step(earlier: Stored, later: Stored) -> bool:
    """Whether they were written about as far apart as their names say."""
    named_s = _find_named_end_s(later) - _find_named_end_s(earlier)
    return named_s > 0 and abs(later.modified_s - earlier.modified_s - named_s) <= named_s / 2


def date_recordings(shelf: Iterable[Stored]) -> list[Stored]:
    """Those of one camera and kind, each with the time at which it most likely ended."""
    ordered = sorted(shelf, key=lambda recording: (recording.modified_s, recording.name))
    rushed, in_step = set[Stored](), set[Stored]()
    for earlier, later in itertools.pairwise(ordered):
        if _is_in_step(earlier, later):
            in_step |= {earlier, later}
        elif (
            _is_late(earlier) and _is_late(later) and later.modified_s - earlier.modified_s < DAY_S
        ):
            rushed |= {earlier, later}
    copied = {recording for recording in rushed - in_step if not _is_set_ahead(recording)}
    dated = []
    for recording in ordered:
        named_s = _find_named_end_s(recording)
        # Where the two agree, the name is taken, since a copy may have followed at once.
        goes_by_name = recording in copied or abs(recording.modified_s - named_s) <= CLOSING_S
        dated.append(recording._replace(ended_s=named_s) if goes_by_name else recording)
    return dated


def list_gaps(recordings: Iterable[Stored], now_s: float) -> list[tuple[float, float]]:
    """The spans in which no file was written: those of over a year, and then the one up to now."""
    times = sorted(min(recording.modified_s, now_s) for recording in recordings)
    gaps = [(a, b) for a, b in itertools.pairwise(times) if b - a > YEAR_S]
    return [*gaps, (times[-1], now_s)] if times else []
