"""What a batch has left to do, and where each result goes."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from rope_stream.archive.finding import Finder, Source
from rope_stream.archive.record import Entry, Ledger
from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.media.common.paths import exists, numbered_names
from rope_stream.media.output.containers import KEPT_SUFFIXES
from rope_stream.media.stills.reader import is_still_name
from rope_stream.settings.schema import Settings, shaping_options


class Step(NamedTuple):
    source: Source
    reason: str
    earlier: Entry | None


def _stem_of(place: Path) -> str:
    return str(place.with_suffix("")).casefold()


class Plan:
    """Making one changes nothing on disk."""

    def __init__(self, inputs: list[str], ledger: Ledger, settings: Settings) -> None:
        self._ledger, self._settings = ledger, settings
        self.options = shaping_options(settings)
        # A month's work is not done again for a change of at most one code.
        del self.options["backend"]
        finder = Finder(ledger)
        sources = list(finder.find(inputs))
        self.passed_over, self.failures = finder.passed_over, finder.failures
        self._stems = Counter(_stem_of(source.place) for source in sources)
        self._inputs = {source.path for source in sources}
        self._moved = {
            (Path(entry.source).name, entry.source_stamp): entry for entry in ledger.latest.values()
        }
        self.steps: list[Step] = []
        self.finished: list[Entry] = []
        for source in sources:
            self._consider(source)

    def expected_output(self, step: Step) -> str:
        """The container is certain only once the file has been opened."""
        suffix = step.source.place.suffix
        if step.earlier:
            suffix = Path(step.earlier.output).suffix
        elif not (suffix.lower() in KEPT_SUFFIXES or is_still_name(step.source.place.name)):
            suffix = ".mp4"
        return self.name_output(step, suffix)

    def name_output(self, step: Step, suffix: str) -> str:
        """A name that no other input's result has or had."""
        if step.earlier and step.earlier.output.endswith(suffix):
            return step.earlier.output
        place = step.source.place
        if place.suffix != suffix:
            is_alone = self._stems[_stem_of(place)] == 1
            place = place.with_suffix(suffix if is_alone else place.suffix + suffix)
        names = (name.as_posix() for name in numbered_names(place))
        own = step.earlier and step.earlier.source
        return next(n for n in names if not (e := self._ledger.owner_of(n)) or e.source == own)

    def check_replaceable(self, output: str) -> None:
        path = self._ledger.root / output
        if not exists(path) or self._ledger.made(output):
            return
        if path in self._inputs or path.is_dir():
            raise OutputError(f"{path} is an input or a folder. Choose another output folder.")
        if not self._settings.overwrite:
            raise OutputError(
                f"{path} is not a file that this batch made, or was changed since. Move it away, "
                "or pass --overwrite."
            )

    def _consider(self, source: Source) -> None:
        earlier = self._find_earlier(source)
        if not (reason := self._find_reason(source, earlier)):
            self.finished += [earlier] if earlier else []
            return
        step = Step(source, reason, earlier)
        try:
            self.check_replaceable(self.expected_output(step))
        except OutputError as error:
            self.failures.append(str(error))
        else:
            self.steps.append(step)

    def _find_earlier(self, source: Source) -> Entry | None:
        ledger = self._ledger
        if entry := ledger.latest.get(ledger.key_of(source.path)):
            return entry
        # The same file, on a disk that is now mounted elsewhere.
        entry = self._moved.pop((source.path.name, source.stamp), None)
        return entry if entry and not exists(ledger.root / entry.source) else None

    def _find_reason(self, source: Source, earlier: Entry | None) -> str | None:
        if not earlier:
            return "new"
        if earlier.source_stamp != source.stamp:
            return "input changed"
        if earlier.settings != self.options and not self._means_the_same(earlier):
            return "settings changed"
        if not self._ledger.is_intact(earlier):
            return "output missing"
        if self._settings.report and not self._ledger.report_of(earlier).exists():
            return "report missing"
        return None

    def _means_the_same(self, earlier: Entry) -> bool:
        """An option that did not exist then counts as its default."""
        try:
            then = shaping_options(Settings.load(**earlier.settings))
        except SettingsError:
            return False
        return then.items() >= self.options.items()
