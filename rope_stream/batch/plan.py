"""What a batch has left to do, and where each result goes."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.media.card.contents import seems_still
from rope_stream.media.card.finding import Finder, InputFile
from rope_stream.media.common.batch_record import BatchRecord, Entry
from rope_stream.media.common.paths import exists, numbered_names
from rope_stream.media.stills.reader import suffix_for
from rope_stream.media.write.containers import KEPT_SUFFIXES
from rope_stream.settings.schema import Settings, output_options


class PlannedFile(NamedTuple):
    source: InputFile
    reason: str
    earlier: Entry | None


def _stem_of(place: Path) -> str:
    return str(place.with_suffix("")).casefold()


class Plan:
    """The files that a batch has to enhance. Planning changes nothing on disk."""

    def __init__(self, inputs: list[str], record: BatchRecord, settings: Settings) -> None:
        self._record, self._settings = record, settings
        self.options = output_options(settings)
        # Back ends differ by at most one code, which is no reason to enhance a file again.
        del self.options["backend"]
        finder = Finder(record)
        sources = list(finder.find(inputs))
        self.passed_over, self.failures = finder.passed_over, finder.failures
        self._stems = Counter(_stem_of(source.place) for source in sources)
        self._inputs = {source.path for source in sources}
        self._moved = {
            (Path(entry.source).name, entry.source_stamp): entry for entry in record.latest.values()
        }
        self.files: list[PlannedFile] = []
        self.finished: list[Entry] = []
        for source in sources:
            self._consider(source)

    def expected_output(self, planned: PlannedFile) -> str:
        """The container is certain only once the file has been opened."""
        suffix = planned.source.place.suffix
        if self._settings.share:
            suffix = ".jpg" if seems_still(planned.source.path) else ".mp4"
        elif planned.earlier:
            suffix = Path(planned.earlier.output).suffix
        elif seems_still(planned.source.path):
            suffix = suffix_for(planned.source.place.name)
        elif suffix.lower() not in KEPT_SUFFIXES:
            suffix = ".mp4"
        return self.name_output(planned, suffix)

    def name_output(self, planned: PlannedFile, suffix: str) -> str:
        """A name that no other input's result has or had."""
        if planned.earlier and planned.earlier.output.endswith(suffix):
            return planned.earlier.output
        place = planned.source.place
        if place.suffix != suffix:
            is_alone = self._stems[_stem_of(place)] == 1
            place = place.with_suffix(suffix if is_alone else place.suffix + suffix)
        names = (name.as_posix() for name in numbered_names(place))
        own = planned.earlier and planned.earlier.source
        return next(n for n in names if not (e := self._record.owner_of(n)) or e.source == own)

    def check_replaceable(self, output: str) -> None:
        path = self._record.root / output
        if not exists(path) or self._record.made(output):
            return
        if path in self._inputs or path.is_dir():
            raise OutputError(f"{path} is an input or a folder. Choose another output folder.")
        if not self._settings.overwrite:
            raise OutputError(
                f"{path} is not a file that this batch made, or was changed since. Move it away, "
                "or pass --overwrite."
            )

    def _consider(self, source: InputFile) -> None:
        earlier = self._find_earlier(source)
        if not (reason := self._find_reason(source, earlier)):
            self.finished += [earlier] if earlier else []
            return
        planned = PlannedFile(source, reason, earlier)
        try:
            self.check_replaceable(self.expected_output(planned))
        except OutputError as error:
            self.failures.append(str(error))
        else:
            self.files.append(planned)

    def _find_earlier(self, source: InputFile) -> Entry | None:
        record = self._record
        if entry := record.latest.get(record.key_of(source.path)):
            return entry
        # The same file, on a disk that is now mounted elsewhere.
        entry = self._moved.pop((source.path.name, source.stamp), None)
        return entry if entry and not exists(record.root / entry.source) else None

    def _find_reason(self, source: InputFile, earlier: Entry | None) -> str | None:
        if not earlier:
            return "new"
        if earlier.source_stamp != source.stamp:
            return "input changed"
        if earlier.settings != self.options and not self._has_same_options(earlier):
            return "settings changed"
        if not self._record.is_intact(earlier):
            return "output missing"
        if self._settings.report and not self._record.report_of(earlier).exists():
            return "report missing"
        return None

    def _has_same_options(self, earlier: Entry) -> bool:
        """Whether an entry was made with today's options.

        One that it lacks counts as its default.
        """
        try:
            then = output_options(Settings.load(**earlier.settings))
        except SettingsError:
            return False
        return then.items() >= self.options.items()
