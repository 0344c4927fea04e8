"""Deleting the oldest finished recordings, and nothing else.

`date_recordings` finds their order. The times of new ones are kept rising even if the clock is not.
"""

import bisect
import os
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from rope_stream.recorder.stored import Stored, date_recordings, describe, identify, list_gaps

SAME_TIME_S = 2.0
"""Cameras close their files side by side, and some disks round times to this."""
TOO_SMALL = (
    "--keep-size is less than the newest recordings take, and those are never deleted. Raise it, "
    "or shorten --segment."
)
DOUBTED = (
    "By the clock, nothing was recorded for longer than --keep. In case the clock is wrong, that "
    "time does not count towards the age of the recordings."
)

Shelf = tuple[str, bool]
"""A camera, and whether these are its originals."""


@dataclass(frozen=True)
class Limits:
    max_age_s: float | None
    max_bytes: int | None
    has_own_size: bool
    """Otherwise `max_bytes` is shared with every other camera that has none of its own."""
    titles: tuple[str, ...] = ()
    """The names that the camera's files bear, if those are not just its own."""


class Retention:
    """Keeps a list of the recordings, so that closing a file never searches the folder."""

    def __init__(
        self, folder: Path, limits: dict[str, Limits], log: Callable[[str, str], None]
    ) -> None:
        self._folder, self._log = folder, log
        self._limits = {name: own for name, own in limits.items() if own.max_age_s or own.max_bytes}
        self._cameras = {
            t: name for name, own in self._limits.items() for t in own.titles or [name]
        }
        self._lock = threading.Lock()
        self._known: dict[str, Stored] = {}
        self._shelves: dict[Shelf, list[Stored]] = defaultdict(list)
        """Each from the oldest."""
        self._used: Counter[str | None] = Counter()
        self._closed: list[Stored] = []
        """Files of this run that wait for the first sweep."""
        self._is_swept = False
        self._said: set[str] = set()
        # As offsets from the monotonic clock, which never jumps.
        self._clock_offset_s = self._newest_offset_s = time.time() - time.monotonic()
        self._newest_s = 0.0
        self._started_s = time.time()
        self._gaps: list[tuple[float, float]] = []
        """Spans before this run in which the clock may have jumped ahead."""

    @contextmanager
    def making_space(self, closing: Path) -> Iterator[None]:
        """Around the closing of a file, so that finished files never exceed the size limit."""
        with self._lock:
            if (recording := describe(closing)) and recording.title in self._cameras:
                self._closed.append(recording)
                self._delete(self._trim())
            yield

    def sweep(self) -> None:
        """Notice what others have added or removed, and delete what is due."""
        if not self._limits:
            return
        with self._lock:
            known = set(self._known)
        try:
            listed = set(os.listdir(self._folder))  # noqa: PTH208
        except OSError:  # The recording says that the folder is gone.
            listed = set()
        found = [identify(self._folder / name, self._cameras) for name in listed - known]
        found_in_order = self._date([recording for recording in found if recording])
        with self._lock:
            for name in (known - listed) & self._known.keys():
                self._forget(self._known[name])
            own = {recording.name for recording in self._closed}
            for recording in found_in_order:
                if recording.name not in self._known and recording.name not in own:
                    self._remember(recording)
            if not self._is_swept:
                self._gaps = list_gaps(self._known.values(), self._started_s)
            self._is_swept = True
            due = self._trim()
        self._delete(due)  # That may be thousands of files, which no camera should wait for.

    def _date(self, found: list[Stored]) -> list[Stored]:
        """The known ones are their neighbours, since a copy may arrive over several sweeps."""
        with self._lock:
            known = list(self._known.values()) if found else []
        shelves = defaultdict(list)
        for recording in known + found:
            shelves[recording.title, recording.is_original].append(recording)
        names = {recording.name for recording in found}
        dated = (recording for shelf in shelves.values() for recording in date_recordings(shelf))
        return sorted(recording for recording in dated if recording.name in names)

    def _locate(self, recording: Stored) -> tuple[list[Stored], str | None]:
        """Its shelf, and the camera whose size it counts towards. None is the shared size."""
        camera = self._cameras[recording.title]
        pool = camera if self._limits[camera].has_own_size else None
        return self._shelves[camera, recording.is_original], pool

    def _remember(self, recording: Stored) -> None:
        shelf, pool = self._locate(recording)
        bisect.insort(shelf, recording)
        self._known[recording.name] = recording
        self._used[pool] += recording.size
        self._newest_s = max(self._newest_s, recording.ended_s)
        self._newest_offset_s = max(self._newest_offset_s, self._newest_s - time.monotonic())

    def _forget(self, recording: Stored) -> None:
        shelf, pool = self._locate(recording)
        del shelf[bisect.bisect_left(shelf, recording)], self._known[recording.name]
        self._used[pool] -= recording.size

    def _stamp(self, recording: Stored) -> Stored:
        """If the clock was set back, give a new file the time that it would have had."""
        if recording.ended_s >= self._newest_s - SAME_TIME_S:
            return recording
        modified_s = time.monotonic() + self._newest_offset_s
        with suppress(OSError):
            os.utime(self._folder / recording.name, (modified_s, modified_s))
        return recording._replace(ended_s=modified_s, modified_s=modified_s)

    def _is_too_old(self, recording: Stored, camera: str, max_age_s: float) -> bool:
        """By the clock as it was at the start. A file from its future is dated by the newest."""
        age_s = time.monotonic() + self._clock_offset_s - recording.ended_s
        if age_s < 0:
            age_s += self._newest_offset_s - self._clock_offset_s
        # If the clock was right after all, such files only stay a while longer.
        doubted_s = sum(
            end_s - start_s
            for start_s, end_s in self._gaps
            if start_s >= recording.modified_s and end_s - start_s > max_age_s
        )
        if age_s - doubted_s <= max_age_s < age_s:
            self._say_once(camera, DOUBTED)
        return age_s - doubted_s > max_age_s

    def _trim(self) -> list[tuple[Stored, str]]:
        """Take what is due off the list, each with its option. A shelf's newest always stays."""
        due: list[tuple[Stored, str]] = []
        if not self._is_swept:
            return due
        closed, self._closed = self._closed, []
        for recording in closed:
            self._remember(self._stamp(recording))
        for (camera, _), shelf in self._shelves.items():
            max_age_s = self._limits[camera].max_age_s
            while max_age_s and len(shelf) > 1 and self._is_too_old(shelf[0], camera, max_age_s):
                due.append((shelf[0], "--keep"))
                self._forget(shelf[0])
        for camera, limits in self._limits.items():
            pool = camera if limits.has_own_size else None
            shelves = [s for s in self._shelves.values() if s and self._locate(s[0])[1] == pool]
            while limits.max_bytes and self._used[pool] > limits.max_bytes:
                if not (oldest := min((s[0] for s in shelves if len(s) > 1), default=None)):
                    self._say_once(camera, TOO_SMALL)
                    break
                due.append((oldest, "--keep-size"))
                self._forget(oldest)
        return due

    def _delete(self, due: list[tuple[Stored, str]]) -> None:
        for recording, option in due:
            path, camera = self._folder / recording.name, self._cameras[recording.title]
            # It may have been replaced, or opened, since it was listed.
            if not (now := identify(path, self._cameras)) or now.size != recording.size:
                continue
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                remedy = f"{error.strerror}. Check its permissions."
                self._say_once(camera, f"Cannot delete {path}: {remedy}")
            else:
                self._log(camera, f"Deleted {path}, as {option} asks.")

    def _say_once(self, camera: str, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._log(camera, text)
