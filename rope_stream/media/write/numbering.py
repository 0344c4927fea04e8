"""An output such as frames/%04d.png, which stands for a sequence of stills."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rope_stream.core.errors import OutputError
from rope_stream.media.write.destination import check_destination

_FIELD = re.compile(r"%0\d\d?d|%\d?d(?![^\W\d_])")
"""In a name such as 50%discount.png, the letters after the sign are a word."""


def is_pattern(output: str) -> bool:
    return bool(_FIELD.search(Path(output).name))


def name_numbered(pattern: str, number: int) -> str:
    path = Path(pattern)
    return str(path.with_name(_FIELD.sub(lambda field: field[0] % number, path.name)))


def list_numbered(pattern: str) -> list[str]:
    """The files that it could have written."""
    path, found = Path(pattern), []
    name = re.compile(r" *(\d+)".join(map(re.escape, _FIELD.split(path.name))))
    with suppress(OSError):  # Writing will say what is wrong with the folder.
        for file in path.parent.iterdir():
            own = name.fullmatch(file.name)
            if own and name_numbered(pattern, int(own[1])) == str(file):
                found.append(str(file))
    return sorted(found)


def check_sequence(pattern: str, inputs: Iterable[str], *, overwrite: bool) -> None:
    if len(_FIELD.findall(Path(pattern).name)) > 1:
        raise OutputError(f"{pattern} has two places for a frame's number. Leave one.")
    own = {os.path.realpath(name) for name in inputs}
    for name in list_numbered(pattern):
        check_destination(name, own & {os.path.realpath(name)}, overwrite=overwrite)
