"""Giving a staged result its name, and the batch its report."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from rope_stream.archive.plan import Plan, Step
from rope_stream.archive.record import Entry, Ledger, Stamp
from rope_stream.archive.task import REPORT
from rope_stream.core.errors import OutputError
from rope_stream.core.summary import Summary
from rope_stream.media.common.paths import exists, hash_file
from rope_stream.media.output.destination import (
    Destination,
    check_destination,
    claim_name,
    write_failure,
)
from rope_stream.pipeline.report import write_report
from rope_stream.settings.schema import Settings


def publish(
    step: Step, summary: Summary, sha256: str, plan: Plan, ledger: Ledger
) -> tuple[Entry, Summary]:
    staged = Path(summary.output)
    name = plan.name_output(step, staged.suffix)
    final, source = ledger.root / name, ledger.key_of(step.source.path)
    plan.check_replaceable(name)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        entry = Entry(source, step.source.stamp, plan.options, name, Stamp.of(staged), sha256)
        if (report := staged.with_name(REPORT)).exists():
            ledger.report_of(entry).parent.mkdir(exist_ok=True)
            report.replace(ledger.report_of(entry))
        ledger.add(entry)
        if exists(final):
            staged.replace(final)
        elif not claim_name(staged, final):
            raise OutputError(f"{final} appeared while this ran. Move it away, and run this again.")
        notices = summary.notices + _retire(step.earlier, entry, ledger)
    except OSError as error:
        raise write_failure(str(final), error) from None
    return entry, replace(summary, output=str(final), notices=notices)


def _retire(earlier: Entry | None, entry: Entry, ledger: Ledger) -> tuple[str, ...]:
    if earlier and ledger.report_of(earlier) != ledger.report_of(entry):
        ledger.report_of(earlier).unlink(missing_ok=True)
    if not (earlier and earlier.output != entry.output and ledger.is_intact(earlier)):
        return ()
    (ledger.root / earlier.output).unlink()
    return (f"It replaces {earlier.output}, which had other settings.",)


def may_replace_report(name: str, settings: Settings, ledger: Ledger) -> bool:
    """The batch's own earlier report is brought up to date unasked."""
    overwrite = settings.overwrite or ledger.made(ledger.key_of(Path(name).resolve()))
    check_destination(name, [], overwrite=overwrite)
    return overwrite


def publish_report(
    name: str, settings: Settings, entries: list[Entry], failures: list[str], ledger: Ledger
) -> None:
    def read(entry: Entry) -> dict[str, Any]:
        file: dict[str, Any] = json.loads(ledger.report_of(entry).read_bytes())["files"][0]
        file["output"]["path"] = str(ledger.root / entry.output)
        return file

    with Destination(name, overwrite=may_replace_report(name, settings, ledger)) as destination:
        ordered = sorted(entries, key=lambda entry: entry.output)
        write_report(destination, settings, map(read, ordered), failures)
        written, key = destination.temporary, ledger.key_of(Path(name).resolve())
        ledger.add(Entry("", Stamp(0, 0), {}, key, Stamp.of(written), hash_file(written)))
        destination.publish()
