"""Knowing our own results again, since people keep them in the folder that they were made from."""

import re
from pathlib import Path

from rope_stream.media.common.paths import exists, is_folder, is_result_name

RECORD_FOLDER = ".rope-stream"
EVENTS_RECORD = Path(RECORD_FOLDER, "events")
REEL = "reel.mp4"
SUMS = "SHA256SUMS"
FOOTAGE = re.compile(r"[^/]*_(\d+h)?\d+m\d\d\.\d\ds\.(original|enhanced|before|after)[^/\\]*")
"""The names that the clips and stills of `events` and `evidence` get."""


def is_result(path: Path, searched: Path) -> bool:
    """For a file that is met in the `searched` folder or below it.

    Evidence holds copies of its sources. Whoever names that very folder means those.
    """
    if path.name == REEL:
        return is_folder(path.parent / EVENTS_RECORD)
    if is_result_name(path):
        return True
    is_below = path.parent != searched
    return is_below and bool(FOOTAGE.fullmatch(path.name)) and exists(path.parent / SUMS)
