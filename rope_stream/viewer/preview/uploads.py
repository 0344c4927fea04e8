"""Where files from the page are kept, for as long as the process lives."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import filelock

from rope_stream.media.common.opening import open_container
from rope_stream.media.common.paths import VIDEO_SUFFIXES
from rope_stream.media.stills.raw import is_raw_name
from rope_stream.media.stills.reader import MOVING_SUFFIXES, is_readable_still_name, is_still

PREFIX, LOCK = "rope-stream-uploads-", "lock"
SPARE_BYTES = 64 << 20
"""An upload leaves this much of the disk free."""
WHOLE_FORMATS = (
    "mov,matroska,avi,mpegts,mpeg,mpegvideo,flv,asf,ogg,mxf,nut,ivf,dv,gif,apng,yuv4mpegpipe,"
    "h264,hevc,m4v,obu,av1,mjpeg,jpeg_pipe,dhav,hxvs"
)
"""FFmpeg's formats that hold all their video. A playlist would have it read other files."""


def _lock(folder: Path) -> filelock.BaseFileLock:
    lock = filelock.FileLock(folder / LOCK, thread_local=False)
    lock.acquire(blocking=False)
    return lock


def _delete(folder: Path, lock: filelock.BaseFileLock) -> None:
    """The lock goes last. If this is cut short, the next start knows the folder by it."""
    for path in folder.glob("*"):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name != LOCK:
            with suppress(OSError):
                path.unlink()
    lock.release()
    shutil.rmtree(folder, ignore_errors=True)


def delete_abandoned(parent: Path | None = None) -> None:
    """The system frees a lock when its process dies."""
    for folder in Path(parent or tempfile.gettempdir()).glob(f"{PREFIX}*"):
        with suppress(OSError):  # It is in use, or is another user's.
            if not folder.is_symlink() and (folder / LOCK).is_file():
                _delete(folder, _lock(folder))


def measure_room() -> int:
    """The bytes that an upload may take."""
    return max(shutil.disk_usage(tempfile.gettempdir()).free - SPARE_BYTES, 0)


class Scratch:
    """A folder that only this user can read. After a crash, the next start deletes it."""

    def __init__(self, parent: Path | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent))
        self._lock = _lock(self.path)

    def delete(self) -> None:
        _delete(self.path, self._lock)


def name_upload(title: str) -> str:
    """Nothing of the user's name for it enters this but a suffix that is known."""
    suffix = "." + title.rpartition(".")[2].lower()
    is_photograph = is_readable_still_name(f"a{suffix}") or is_raw_name(f"a{suffix}")
    is_known = is_photograph or suffix in {*VIDEO_SUFFIXES, *MOVING_SUFFIXES}
    return f"upload{suffix}" if is_known else "upload"


def check_upload(name: str) -> None:
    if not is_still(name):
        open_container(name, formats=WHOLE_FORMATS).close()
