"""When a recording began, and how that is known."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from rope_stream.media.common.paths import read_time_in_name

FIRST_YEAR = 2000
"""An earlier date comes from a clock that was never set."""
DATED_FOLDERS = 4
"""How far up from a file its date is sought."""

_DAY = r"(?<!\d)(?P<year>20\d\d)[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)"
_CLOCK = r"(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)[-_.:m]?(?P<second>\d\d)"
_SPELLED_CLOCK = r"(?P<hour>\d\d?)[-.:h](?P<minute>\d\d)(?:[-.:m](?P<second>\d\d))?(?!\d)"
_ZONE = r"(?:\s?(?P<half>[AP]M)\b)?(?:(?:\.\d+)?(?P<zone>Z|[ _]?UTC|\+\d\d:?\d\d)(?![a-z\d]))?"
_IN_NAME = (
    re.compile(rf"{_DAY}(?:[-_ T]*| at ){_CLOCK}{_ZONE}", re.IGNORECASE),
    re.compile(rf"{_DAY}(?:[-_ T]+| at ){_SPELLED_CLOCK}{_ZONE}", re.IGNORECASE),
    re.compile(rf"(?<!\d)(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)[-_]{_CLOCK}(?!\d)"),
)
_IN_FOLDERS = (
    re.compile(rf"{_DAY}/(?:.*/)?(?:[^/]*[^/\d])??{_CLOCK}(?!\d)[^/]*$"),
    re.compile(rf"{_DAY}/(?P<hour>\d\d)/(?:[^/]+/)?(?P<minute>\d\d)(?:[-_.](?P<second>\d\d))?$"),
)
_UNIX_TIME = re.compile(r"(?<![\da-f])(?P<seconds>1[4-9]\d{8})(?:\d{3})?(?![\da-f])", re.IGNORECASE)
_NAMED_IN_UTC = "PXL_"
"""Google's phones write no zone, and mean UTC."""


class TimeSource(StrEnum):
    RECORDER = "recorder"
    NAME = "name"
    CREATION_TIME = "creation_time"
    GUESS = "guess"

    @property
    def explanation(self) -> str:
        return {
            TimeSource.RECORDER: "by the name that the recorder gave the file",
            TimeSource.NAME: "by the date in the file's name",
            TimeSource.CREATION_TIME: "by the file's creation_time tag",
            TimeSource.GUESS: "a guess from when the file was last changed",
        }[self]


class Dated(NamedTuple):
    began: datetime
    source: TimeSource


def format_day_time(time: datetime, *, is_guess: bool = False) -> str:
    """In this computer's zone."""
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S}{' (a guess)' if is_guess else ''}"


def _to_time(found: re.Match[str], name: str) -> datetime:
    """Raises ValueError if the digits are no date."""
    fields = found.groupdict()
    if "seconds" in fields:
        return datetime.fromtimestamp(int(fields["seconds"]), UTC)
    hour, zone = int(fields["hour"]), (fields.get("zone") or "").upper()
    if half := fields.get("half"):
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    if zone.endswith("UTC") or name.startswith(_NAMED_IN_UTC):
        zone = "Z"
    day = f"20{fields['year'][-2:]}-{fields['month']}-{fields['day']}"
    clock = f"{hour:02}:{fields['minute']}:{fields['second'] or '00'}"
    return datetime.fromisoformat(f"{day}T{clock}{zone}").astimezone()


def _search(path: Path) -> Iterator[re.Match[str]]:
    for pattern in (*_IN_NAME, _UNIX_TIME):
        yield from pattern.finditer(path.stem)
    with_folders = "/".join((*path.absolute().parent.parts[-DATED_FOLDERS:], path.stem))
    for pattern in _IN_FOLDERS:
        yield from pattern.finditer(with_folders)


def find_time_in_path(path: Path) -> tuple[datetime, str, str] | None:
    """Also the text of its name before that time and after it."""
    for found in _search(path):
        with suppress(ValueError):
            time = _to_time(found, path.stem)
            if found.string == path.stem:
                return time, path.stem[: found.start()], path.stem[found.end() :]
            return time, "", path.stem
    return None


def _read_creation_time(metadata: dict[str, str]) -> datetime | None:
    tags = {key.lower(): value for key, value in metadata.items()}
    with suppress(KeyError, ValueError, OverflowError, OSError):
        time = datetime.fromisoformat(tags["creation_time"].partition(";")[0])
        return time.astimezone() if time.year >= FIRST_YEAR else None
    return None


def find_date(name: str, metadata: dict[str, str], length_s: float) -> Dated:
    created = _read_creation_time(metadata)
    if began := read_time_in_name(name):
        # The recorder's tag has the fraction of a second too.
        is_exact = created and abs(created - began) < timedelta(seconds=1)
        return Dated(created if created and is_exact else began, TimeSource.RECORDER)
    if found := find_time_in_path(Path(name)):
        return Dated(found[0], TimeSource.NAME)
    if created:
        return Dated(created, TimeSource.CREATION_TIME)
    # A camera last changes a file when it stops recording.
    began_s = max(Path(name).stat().st_mtime - length_s, 0)
    return Dated(datetime.fromtimestamp(began_s, UTC), TimeSource.GUESS)
