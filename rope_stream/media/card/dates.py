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
SAME_DAY = timedelta(days=2)
"""Two times this close agree on the date, whatever their zones."""

_DAY = r"(?<!\d)(?P<year>20\d\d)(?P<mark>[-_./]?)(?P<month>\d\d)(?:(?P=mark)|/)?(?P<day>\d\d)"
_YEAR_LAST = r"(?<!\d)(?P<one>\d\d?)(?P<mark>[-_.]?)(?P<other>\d\d?)(?P=mark)(?P<year>20\d\d)"
"""The day and the month stand in either order, by country."""
_CLOCK = r"(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)[-_.:m]?(?P<second>\d\d)"
_SPELLED_CLOCK = r"(?P<hour>\d\d?)[-.:h](?P<minute>\d\d)(?:[-.:m](?P<second>\d\d))?(?!\d)"
_ZONE = r"(?:\s?(?P<half>[AP]M)\b)?(?:(?:\.\d+)?(?P<zone>Z|[ _]?UTC|\+\d\d:?\d\d)(?![a-z\d]))?"
_IN_NAME = (
    *(
        re.compile(day + clock + _ZONE, re.IGNORECASE)
        for day in (_DAY, _YEAR_LAST)
        for clock in (rf"(?:[-_ T]*| at ){_CLOCK}", rf"(?:[-_ T]+| at ){_SPELLED_CLOCK}")
    ),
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
            TimeSource.GUESS: "a guess that rests on when the file was last changed",
        }[self]


class Dated(NamedTuple):
    began: datetime
    source: TimeSource


def format_day_time(time: datetime, *, is_guess: bool = False) -> str:
    """In this computer's zone."""
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S}{' (a guess)' if is_guess else ''}"


def _list_readings(found: re.Match[str], name: str) -> set[datetime]:
    """None if the digits are no date, and two if the day could be the month."""
    fields = found.groupdict()
    if "seconds" in fields:
        return {datetime.fromtimestamp(int(fields["seconds"]), UTC)}
    hour, zone = int(fields["hour"]), (fields.get("zone") or "").upper()
    if half := fields.get("half"):
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    if zone.endswith("UTC") or name.startswith(_NAMED_IN_UTC):
        zone = "Z"
    clock = f"{hour:02}:{fields['minute']}:{fields['second'] or '00'}"
    if "day" in fields:
        orders = [(fields["month"], fields["day"])]
    else:
        orders = [(fields["one"], fields["other"]), (fields["other"], fields["one"])]
    readings = set()
    for month, day in orders:
        with suppress(ValueError):
            date = f"20{fields['year'][-2:]}-{month:0>2}-{day:0>2}"
            readings.add(datetime.fromisoformat(f"{date}T{clock}{zone}").astimezone())
    return readings


def _search(path: Path) -> Iterator[re.Match[str]]:
    for pattern in (*_IN_NAME, _UNIX_TIME):
        yield from pattern.finditer(path.stem)
    with_folders = "/".join((*path.absolute().parent.parts[-DATED_FOLDERS:], path.stem))
    for pattern in _IN_FOLDERS:
        yield from pattern.finditer(with_folders)


def find_time_in_path(path: Path) -> tuple[set[datetime], str, str]:
    """The times that it may mean, if any, and the text of its name before that and after it."""
    for found in _search(path):
        if readings := _list_readings(found, path.stem):
            if found.string == path.stem:
                return readings, path.stem[: found.start()], path.stem[found.end() :]
            return readings, "", path.stem
    return set(), "", path.stem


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
    readings, _, _ = find_time_in_path(Path(name))
    if len(readings) == 1:
        return Dated(readings.pop(), TimeSource.NAME)
    if created:
        other = Dated(created, TimeSource.CREATION_TIME)
    else:  # A camera last changes a file when it stops recording.
        began_s = max(Path(name).stat().st_mtime - length_s, 0)
        other = Dated(datetime.fromtimestamp(began_s, UTC), TimeSource.GUESS)
    if not readings:
        return other
    nearest = min(readings, key=lambda time: abs(time - other.began))
    if abs(nearest - other.began) < SAME_DAY:
        return Dated(nearest, TimeSource.NAME)
    # The time of day in the name is better than that of a copying, even with its date in doubt.
    return other if created else Dated(nearest, TimeSource.GUESS)
