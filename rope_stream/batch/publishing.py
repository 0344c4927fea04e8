"""Giving a staged result its name, and the batch its report."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from rope_stream.batch.file_job import REPORT
from rope_stream.batch.plan import Plan, PlannedFile
from rope_stream.core.errors import OutputError
from rope_stream.core.summary import Summary
from rope_stream.media.common.batch_record import BatchRecord, Entry, Stamp
from rope_stream.media.common.paths import exists, hash_file, hash_samples
from rope_stream.media.write.destination import (
    Destination,
    check_destination,
    claim_name,
    replace_file,
    write_failure,
)
from rope_stream.pipeline.report import write_report
from rope_stream.settings.schema import Settings


def publish(
    planned: PlannedFile, summary: Summary, sha256: str, plan: Plan, record: BatchRecord
) -> tuple[Entry, Summary]:
    staged = Path(summary.output)
    name = plan.name_output(planned, staged.suffix)
    final, source = record.root / name, record.key_of(planned.source.path)
    plan.check_replaceable(name)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        entry = Entry(
            source,
            planned.source.stamp,
            plan.options,
            name,
            Stamp.of(staged),
            sha256,
            hash_samples(staged),
        )
        if (report := staged.with_name(REPORT)).exists():
            record.report_of(entry).parent.mkdir(exist_ok=True)
            report.replace(record.report_of(entry))
        record.add(entry)
        if exists(final):
            replace_file(staged, final)
        elif not claim_name(staged, final):
            raise OutputError(f"{final} appeared while this ran. Move it away, and run this again.")
        notices = summary.notices + _remove_earlier(planned.earlier, entry, record)
    except OSError as error:
        raise write_failure(str(final), error) from None
    return entry, replace(summary, output=str(final), notices=notices)


def _remove_earlier(earlier: Entry | None, entry: Entry, record: BatchRecord) -> tuple[str, ...]:
    if earlier and record.report_of(earlier) != record.report_of(entry):
        record.report_of(earlier).unlink(missing_ok=True)
    if not (earlier and earlier.output != entry.output and record.is_intact(earlier)):
        return ()
    (record.root / earlier.output).unlink()
    return (f"It replaces {earlier.output}, which had other settings.",)


def may_replace_report(name: str, settings: Settings, record: BatchRecord) -> bool:
    """The batch's own earlier report is brought up to date unasked."""
    overwrite = settings.overwrite or record.made(record.key_of(Path(name).resolve()))
    check_destination(name, [], overwrite=overwrite)
    return overwrite


def publish_report(
    name: str, settings: Settings, entries: list[Entry], failures: list[str], record: BatchRecord
) -> None:
    def read(entry: Entry) -> dict[str, Any]:
        file: dict[str, Any] = json.loads(record.report_of(entry).read_bytes())["files"][0]
        file["output"]["path"] = str(record.root / entry.output)
        return file

    with Destination(name, overwrite=may_replace_report(name, settings, record)) as destination:
        ordered = sorted(entries, key=lambda entry: entry.output)
        write_report(destination, settings, map(read, ordered), failures)
        written, key = destination.temporary, record.key_of(Path(name).resolve())
        record.add(Entry("", Stamp(0, 0), {}, key, Stamp.of(written), hash_file(written)))
        destination.publish()
