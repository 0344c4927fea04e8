"""Finding the videos and stills in a tree."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.errors import InputError
from rope_stream.media.card.contents import is_media
from rope_stream.media.common.batch_record import BatchRecord, Stamp
from rope_stream.media.common.folders import is_hidden, walk
from rope_stream.media.common.opening import check_readable
from rope_stream.media.common.paths import RESULT_MARK
from rope_stream.media.common.results import RECORD_FOLDER, is_result
from rope_stream.media.stills.raw import is_raw_name

ALREADY_ENHANCED = "already enhanced"


class InputFile(NamedTuple):
    path: Path
    stamp: Stamp
    place: Path
    """Its own name in the output tree."""


def _marked(name: Path) -> Path:
    return name.with_stem(name.stem + RESULT_MARK)


class Finder:
    def __init__(self, output: BatchRecord | None = None, *, takes_results: bool = False) -> None:
        """`output` is the record of the folder that the results are to go to."""
        self._output, self._takes_results = output, takes_results
        self._seen: set[str] = set()
        self._records: dict[Path, BatchRecord | None] = {}
        """Of the folders met on the way, where an earlier batch has left one."""
        self.passed_over: Counter[str] = Counter()
        """Counts of files passed over, by suffix or by reason."""
        self.failures: list[str] = []

    def find(self, inputs: list[str]) -> Iterator[InputFile]:
        """One folder's contents go straight into the output. Several each keep their name."""
        paths = [Path(os.path.realpath(name)) for name in inputs]
        for name, path in zip(inputs, paths, strict=True):
            try:
                if not path.is_dir():
                    check_readable(name)
                    yield from self._once(path, _marked(Path(Path(name).name)))
                elif self._output and path == self._output.root:
                    found = self._search(path, path)
                    yield from (file._replace(place=_marked(file.place)) for file in found)
                else:
                    yield from self._search(path, path.parent if len(paths) > 1 else path)
            except InputError as error:
                self.failures.append(str(error))

    def list_media(self, folder: str) -> list[Path]:
        """Each name begins with the folder's, as it was given."""
        return [folder / file.place for file in self.find([folder])]

    def _once(self, path: Path, place: Path) -> Iterator[InputFile]:
        if str(path) not in self._seen:
            self._seen.add(str(path))
            yield InputFile(path, Stamp.of(path), place)

    def _search(self, folder: Path, top: Path) -> Iterator[InputFile]:
        """Places are counted from `top`."""
        results = {str(self._output.root)} - {str(folder)} - self._seen if self._output else set()
        self._seen |= results  # Only for this walk, since the output may be an input too.
        for path in walk(folder, self._seen, lambda error: self.failures.append(str(error))):
            if path.name == RECORD_FOLDER:
                continue
            try:
                if kind := self._reason_to_pass(path, folder, top):
                    self.passed_over[kind] += 1
                else:
                    yield from self._once(path, path.relative_to(top))
            except OSError as error:
                self.failures.append(
                    f"Cannot read {path}: {error.strerror}. Check that it is there."
                )
        self._seen -= results

    def _list_records(self, path: Path, top: Path) -> list[BatchRecord]:
        """Those that could know the file as a result."""
        records = [self._output]
        for folder in path.parents[: len(path.relative_to(top).parts) - 1]:
            if folder not in self._records:
                has_record = (folder / RECORD_FOLDER).is_dir()
                self._records[folder] = BatchRecord(folder) if has_record else None
            records.append(self._records[folder])
        return [record for record in records if record]

    def _is_result(self, path: Path, folder: Path, top: Path) -> bool:
        records = self._list_records(path, top)
        return is_result(path, folder) or any(own.made(own.key_of(path)) for own in records)

    def _reason_to_pass(self, path: Path, folder: Path, top: Path) -> str | None:
        if is_hidden(path):
            return "hidden"
        if self._output and self._output.key_of(path) in self._output.latest and path.is_file():
            return None
        if not self._takes_results and self._is_result(path, folder, top):
            return ALREADY_ENHANCED
        if is_raw_name(path.name):
            return f"raw {path.suffix.lower()}"
        if not is_media(path):
            return path.suffix.lower() or "unnamed kind"
        return None
