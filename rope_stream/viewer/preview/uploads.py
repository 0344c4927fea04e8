"""Where the files that are dropped on the page are kept, and which ones it may upload."""

import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.staging import find_temporary_folder
from rope_stream.media.common.opening import open_container
from rope_stream.media.common.paths import make_fit_name, mark_name
from rope_stream.media.stills.reader import is_still

SPARE_BYTES = 64 << 20
"""An upload leaves this much of the disk free."""
MAX_DEPTH, MAX_SUFFIX = 8, 12
WHOLE_FORMATS = (
    "mov,matroska,avi,mpegts,mpeg,mpegvideo,flv,asf,ogg,mxf,nut,ivf,dv,gif,apng,yuv4mpegpipe,"
    "h264,hevc,m4v,obu,av1,mjpeg,jpeg_pipe,dhav,hxvs"
)
"""FFmpeg's formats that hold all their video. A playlist would have it read other files."""


def measure_free_bytes() -> int:
    """The bytes that an upload may take."""
    return max(shutil.disk_usage(find_temporary_folder()).free - SPARE_BYTES, 0)


def _name_part(text: str) -> str:
    """One name within a path, changed only as far as this system needs."""
    name = re.sub(r"[\0-\x1f\ud800-\udfff]", "_", text)
    if os.name == "nt":
        name = make_fit_name(name).rstrip(". ")
        name = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)\b", r"_\1", name)
    if not name.strip("."):
        return ""
    return mark_name(Path(name), Path(name).suffix[:MAX_SUFFIX]).name


class UploadFolder(NamedTuple):
    """Each file keeps its own name in it, since that names the results and may tell the time."""

    path: Path

    def place(self, name: str) -> Path:
        """`name` is a file's, or its path within a dropped folder. It cannot lead outside."""
        parts = [part for part in map(_name_part, name.split("/")) if part] or ["upload"]
        path = self.path.joinpath(*parts[-MAX_DEPTH:])
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def hide_in(self, message: str) -> str:
        """The folder's own name means nothing to the user."""
        return message.replace(f"{self.path}{os.sep}", "")


def check_upload(name: str) -> None:
    if not is_still(name):
        open_container(name, formats=WHOLE_FORMATS).close()
