"""Path tests that never raise, whatever the name, and ways to derive one name from another."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

RESULT_MARK = ".enhanced"
TIME_FORMAT = "%Y%m%dT%H%M%SZ"
RECORDING_NAME = re.compile(
    r"(?P<title>.+)_(?P<began>\d{8}T\d{6}Z)(_\d+)?(?P<original>\.original)?\.mkv"
)
VIDEO_SUFFIXES = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ts", ".avi", ".nut", ".y4m", ".3gp"}
VIDEO_SUFFIXES |= {".asf", ".dav", ".flv", ".h264", ".h265", ".hevc", ".ivf", ".264", ".265"}
VIDEO_SUFFIXES |= {".m2ts", ".mjpeg", ".mjpg", ".mpeg", ".mpg", ".mts", ".mxf", ".wmv"}
SAMPLES, SAMPLE_BYTES = 4, 1 << 16
MAX_NAME_BYTES = 250
"""Most disks allow 255 bytes. The rest leaves room to add a number."""


def exists(path: str | Path) -> bool:
    return os.path.lexists(path)


def is_folder(path: str | Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def names_folder(name: str) -> bool:
    """Whether it is a folder, or is written as one."""
    return is_folder(name) or name.endswith(("/", os.sep))


def is_video_name(name: str | Path) -> bool:
    return Path(name).suffix.lower() in VIDEO_SUFFIXES


def is_result_name(name: str | Path) -> bool:
    return RESULT_MARK in Path(name).suffixes[:-1]


def read_time_in_name(name: str) -> datetime | None:
    """When the recorder began a file of that name."""
    if recording := RECORDING_NAME.fullmatch(Path(name).name):
        with suppress(ValueError):
            return datetime.strptime(recording["began"], TIME_FORMAT).replace(tzinfo=UTC)
    return None


def in_number_order(name: str) -> list[str | int]:
    """A key by which clip9 comes before clip10."""
    parts = re.split(r"(\d+)", name)
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]


def is_special(path: str | Path) -> bool:
    """Whether it is a device, a named pipe or a socket."""
    return os.path.exists(path) and not (os.path.isfile(path) or is_folder(path))  # noqa: PTH110, PTH113


def make_fit_name(text: str) -> str:
    """A file's name from text that came from elsewhere, which every system takes."""
    return re.sub(r'[\0-\x1f\ud800-\udfff/\\:*?"<>|]', "_", text)


def numbered_names(path: Path) -> Iterator[Path]:
    """The name itself and then, for when it is taken, NAME_2.EXT, NAME_3.EXT and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}_{n}") for n in itertools.count(2))


def mark_name(path: Path, ending: str) -> Path:
    """With `ending` in place of the suffix, and the stem cut so that a disk takes the name."""
    stem = path.stem
    while len(os.fsencode(stem + ending)) > MAX_NAME_BYTES:
        stem = stem[:-1]
    return path.parent / (stem + ending)


def name_moment(source: str, time_s: float, ending: str) -> str:
    """Such as night_1m02.50s.png. Given as `--start`, that time finds the same frame."""
    minutes, hundredths = divmod(int(100 * max(time_s, 0) + 0.05), 6000)
    whole = f"{minutes // 60}h{minutes % 60:02}m" if minutes >= 60 else f"{minutes}m"
    return mark_name(Path(source), f"_{whole}{hundredths / 100:05.2f}s{ending}").name


def hash_file(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hash_samples(path: Path) -> str:
    """Of a few parts of the file, which is quick at any size."""
    digest, size = hashlib.sha256(), path.stat().st_size
    with path.open("rb") as file:
        for number in range(SAMPLES):
            file.seek(size * number // SAMPLES)
            digest.update(file.read(SAMPLE_BYTES))
    return digest.hexdigest()
