"""Which camera a file is from, as far as its name and its folders tell."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rope_stream.media.card.dates import find_time_in_path
from rope_stream.media.common.paths import RECORDING_NAME

PROXY_SUFFIXES = (".lrv", ".lrf")
_PROXY_WORD = re.compile(r"(?i)(?<![a-z])(sub|proxy|proxies|thumbs?|thumbnails?|preview)(?![a-z])")
_DATED_FOLDER = re.compile(r"\d\d|\d{4}[-_\d.YMDH ]*|\d\d-\d\d(-\d\d)?|\d{3}[A-Z_][A-Z_\d]{4}")
"""Those that one camera goes on making: by date, by hour, or as 100MEDIA is followed by 101."""
_CHANNEL = re.compile(r"(?<![a-z])(?:cam|camera|ch|channel)[-_ ]?\d{1,2}(?!\d)")
_SERIAL = re.compile(r"[\da-f]{8}(-[\da-f]{4,12}){4}|\b(?!\d+f\b)(?=[a-f]*\d)[\da-f]{7,}\b")
"""A UUID, or a number in hex. A counter with an F after it is a dashcam's front camera."""
_LETTERS = re.compile(r"[^\W\d_]+")
_LETTERS_OR_SMALL_NUMBER = re.compile(r"[^\W\d_]+|(?<!\d)\d{1,3}(?!\d)")


class CameraName(NamedTuple):
    folder: Path
    label: str
    """What the names of its files share. Empty if they tell nothing."""

    def __str__(self) -> str:
        return " ".join(filter(None, dict.fromkeys((self.folder.name, self.label))))


def _find_label(path: Path) -> str:
    if recording := RECORDING_NAME.fullmatch(path.name):
        return recording["title"] + (recording["original"] or "")
    # A small number before a time is a channel's. Any other counts the clips.
    _, before, after = find_time_in_path(path)
    if after == path.stem and not any(map(str.isdigit, after)):
        return ""
    after = after.lower().replace("_", " ")
    words = _LETTERS_OR_SMALL_NUMBER.findall(before.lower()) + _CHANNEL.findall(after)
    return " ".join(words + _LETTERS.findall(_SERIAL.sub(" ", _CHANNEL.sub(" ", after))))


def name_camera(name: str) -> CameraName:
    path = Path(name).absolute()
    lasting = [part for part in path.parent.parts if not _DATED_FOLDER.fullmatch(part)]
    return CameraName(Path(*lasting), _find_label(path))


def _is_marked_as_proxy(path: Path) -> bool:
    is_named = _PROXY_WORD.search(path.stem) or _PROXY_WORD.fullmatch(path.parent.name)
    return bool(is_named) or path.suffix.lower() in PROXY_SUFFIXES


def leave_out_proxies(names: Sequence[str]) -> list[str]:
    """A camera's small copy of a clip bears the clip's numbers. One whose clip is gone stays."""

    def identify(path: Path) -> tuple[Path, str]:
        folder = path.parent.parent if _PROXY_WORD.fullmatch(path.parent.name) else path.parent
        return folder, re.sub(r"\D", "", path.stem) or _PROXY_WORD.sub("", path.stem).strip("-_. ")

    paths = {name: Path(name) for name in names}
    clips = {identify(path) for path in paths.values() if not _is_marked_as_proxy(path)}
    return [
        n
        for n, path in paths.items()
        if not (_is_marked_as_proxy(path) and identify(path) in clips)
    ]
