"""Which files the page may upload, and what they are called."""

import shutil

from rope_stream.core.staging import find_temporary_folder
from rope_stream.media.common.opening import open_container
from rope_stream.media.common.paths import VIDEO_SUFFIXES
from rope_stream.media.stills.raw import is_raw_name
from rope_stream.media.stills.reader import MOVING_SUFFIXES, is_readable_still_name, is_still

SPARE_BYTES = 64 << 20
"""An upload leaves this much of the disk free."""
WHOLE_FORMATS = (
    "mov,matroska,avi,mpegts,mpeg,mpegvideo,flv,asf,ogg,mxf,nut,ivf,dv,gif,apng,yuv4mpegpipe,"
    "h264,hevc,m4v,obu,av1,mjpeg,jpeg_pipe,dhav,hxvs"
)
"""FFmpeg's formats that hold all their video. A playlist would have it read other files."""


def measure_free_bytes() -> int:
    """The bytes that an upload may take."""
    return max(shutil.disk_usage(find_temporary_folder()).free - SPARE_BYTES, 0)


def name_upload(title: str) -> str:
    """Nothing of the user's name for it enters this but a suffix that is known."""
    suffix = "." + title.rpartition(".")[2].lower()
    is_photograph = is_readable_still_name(f"a{suffix}") or is_raw_name(f"a{suffix}")
    is_known = is_photograph or suffix in {*VIDEO_SUFFIXES, *MOVING_SUFFIXES}
    return f"upload{suffix}" if is_known else "upload"


def check_upload(name: str) -> None:
    if not is_still(name):
        open_container(name, formats=WHOLE_FORMATS).close()
