"""What `events -o` has done, kept in its folder for the next run. docs/events.md has the format."""

import hashlib
import json
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rope_stream.core.errors import OutputError
from rope_stream.media.card.videos import Video
from rope_stream.media.common.batch_record import Stamp
from rope_stream.media.common.results import EVENTS_RECORD
from rope_stream.media.write.destination import Destination

FORMAT_VERSION = 1
SEARCHED, SHOWN, JOINED = "part", "visit", "reel"
"""The kinds of entry."""


def make_key(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:24]


def name_video(video: Video) -> list[object]:
    """It stays the same wherever the card is mounted, and changes when the camera reuses a name."""
    when = Path(video.name).stat().st_size if video.is_guessed else int(video.began.timestamp())
    return [str(video.camera), Path(video.name).name, when]


def stamp_video(video: Video) -> list[object]:
    """It also changes when the file does."""
    with suppress(OSError):  # Reading it will say what is wrong.
        return [*name_video(video), *Stamp.of(Path(video.name))]
    return [video.name]


class NightRecord:
    """Each entry is a file of its own, so that a kill can spoil none."""

    def __init__(self, results: str) -> None:
        self._folder = Path(results, EVENTS_RECORD)

    @property
    def exists(self) -> bool:
        return self._folder.is_dir()

    def read(self, kind: str, keep: Collection[str] | None = None) -> dict[str, Any]:
        """The entries by their keys. With `keep`, those with other keys are deleted."""
        entries, wanted = {}, None if keep is None else set(keep)
        for path in self._folder.glob(f"{kind}-*.json"):
            key = path.stem.removeprefix(f"{kind}-")
            if wanted is not None and key not in wanted:
                path.unlink()
                continue
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                entry = json.loads(path.read_bytes())
                if (version := entry.pop("version")) != FORMAT_VERSION:
                    raise OutputError(
                        f"{path} is in format {version}, and this release reads {FORMAT_VERSION}. "
                        "Upgrade rope-stream."
                    )
                entries[key] = entry
        return entries

    def write(self, kind: str, key: str, entry: dict[str, Any], sources: Iterable[str]) -> None:
        """It is no more readable than the files that it tells of."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with Destination(str(self._folder / f"{kind}-{key}.json"), sources, overwrite=True) as file:
            file.write(json.dumps({"version": FORMAT_VERSION} | entry).encode())
            file.publish()

    def delete(self, kind: str, key: str) -> None:
        (self._folder / f"{kind}-{key}.json").unlink(missing_ok=True)
