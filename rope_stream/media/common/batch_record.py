"""What a batch has made, kept in its output folder. docs/folders.md gives the format."""

import hashlib
import json
import os
from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from rope_stream.core.errors import OutputError
from rope_stream.media.common.paths import hash_file, hash_samples
from rope_stream.media.common.results import RECORD_FOLDER

FORMAT_VERSION = 1


class Stamp(NamedTuple):
    size: int
    modified_ns: int

    @classmethod
    def of(cls, path: Path) -> Self:
        status = path.stat()
        return cls(status.st_size, status.st_mtime_ns)


@dataclass(frozen=True)
class Entry:
    """Paths are from the output folder, so that it can move together with the inputs."""

    source: str
    """Empty for a report."""
    source_stamp: Stamp
    settings: dict[str, Any]
    output: str
    output_stamp: Stamp
    sha256: str
    sample_sha256: str = ""
    """Of a few parts of the output. It bears its source's date, so its stamp proves little."""


class BatchRecord:
    """The batch record.

    A line is written before its output is named, so a kill leaves no output unrecorded.
    """

    def __init__(self, root: Path) -> None:
        self.root, self.folder = root, root / RECORD_FOLDER
        self._path = self.folder / "batch.jsonl"
        self.latest: dict[str, Entry] = {}
        """The last entry for each source."""
        self._by_output: dict[str, list[Entry]] = defaultdict(list)
        try:
            lines = self._path.read_bytes().splitlines()
        except (FileNotFoundError, NotADirectoryError):
            lines = []
        except OSError as error:
            raise OutputError(f"Cannot read {self._path}: {error.strerror}. Check it.") from None
        for line in lines:
            if entry := self._parse(line):
                self._remember(entry)

    def key_of(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.root)).as_posix()
        except ValueError:  # It is on another drive.
            return path.as_posix()

    def add(self, entry: Entry) -> None:
        # The line break comes first, to part this line from one that a crash cut short.
        line = "\n" + json.dumps({"version": FORMAT_VERSION} | asdict(entry))
        with self._path.open("a", encoding="ascii") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self._remember(entry)

    def owner_of(self, output: str) -> Entry | None:
        """The last entry for this name, in any letter case, as some disks ignore it."""
        entries = self._by_output.get(output.casefold())
        return entries[-1] if entries else None

    def is_intact(self, entry: Entry) -> bool:
        """Whether its output is there as it was made. A copy with a new date still counts."""
        path = self.root / entry.output
        try:
            stamp = Stamp.of(path)
            if stamp.size != entry.output_stamp.size or path.is_symlink():
                return False
            if entry.sample_sha256 and hash_samples(path) != entry.sample_sha256:
                return False
            return stamp == entry.output_stamp or hash_file(path) == entry.sha256
        except OSError:
            return False

    def made(self, output: str) -> bool:
        return any(map(self.is_intact, reversed(self._by_output.get(output.casefold(), []))))

    def report_of(self, entry: Entry) -> Path:
        # Stored reports are found by this hash, so Stamp must keep its name and its fields.
        name = hashlib.sha256(repr((entry.output, entry.sha256, entry.source_stamp)).encode())
        return self.folder / "reports" / f"{name.hexdigest()[:32]}.json"

    def _remember(self, entry: Entry) -> None:
        self._by_output[entry.output.casefold()].append(entry)
        if entry.source:
            self.latest[entry.source] = entry

    def _parse(self, line: bytes) -> Entry | None:
        try:
            fields = json.loads(line)
            if (version := fields.pop("version")) != FORMAT_VERSION:
                raise OutputError(
                    f"{self._path} is in format {version}, and this release reads "
                    f"{FORMAT_VERSION}. Upgrade rope-stream."
                )
            stamps = {name: Stamp(*fields[name]) for name in ("source_stamp", "output_stamp")}
            entry = Entry(**fields | stamps)
            output = Path(entry.output)
        except (ValueError, TypeError, KeyError, AttributeError):
            return None  # Its output then counts as not ours, so it is never replaced unasked.
        # A tampered record must not point the batch at a file outside its folder.
        return None if entry.source and (output.is_absolute() or ".." in output.parts) else entry
