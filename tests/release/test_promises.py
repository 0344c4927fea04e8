"""What a release promised its users. Each release's folder holds files that the release wrote."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from rope_stream import Settings, enhance_video
from rope_stream.recorder.stored import identify
from rope_stream.settings.cameras import choose_cameras
from tests.release.fields import describe_formats, list_fields
from tests.support.tools import decode, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/fields.json"))
PROGRAMS = sorted(Path(__file__).parent.glob("*/program.py"))
EVIDENCE = sorted(path.parent for path in Path(__file__).parent.glob("*/evidence"))
RECORDINGS = sorted(Path(__file__).parent.glob("*/recordings"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path):
    """A copy, with the modification times that Git does not keep."""
    folder = shutil.copytree(request.param, tmp_path / "stored")
    for entry in read_record(folder):
        modified_ns = entry["source_stamp"][1]
        os.utime(folder / "bright" / entry["source"], ns=(modified_ns, modified_ns))
    return folder


def read_record(folder):
    return [
        *map(json.loads, (folder / "bright/.rope-stream/batch.jsonl").read_text().split("\n")[1:])
    ]


def plan_batch(folder, *options):
    return run("enhance", "nights", "-o", "bright", "--dry-run", *options, cwd=folder).stderr


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.parent.name)
def test_a_program_that_follows_its_manual_runs(program, tmp_path):
    stored = shutil.copytree(program.parent, tmp_path / "stored")
    done = subprocess.run(
        [sys.executable, "program.py"], cwd=stored, capture_output=True, text=True
    )
    assert done.stdout == "done\n", done.stderr


def test_its_config_files_open_whole(stored):
    options = tomllib.loads((stored / "config.toml").read_text())
    settings = Settings.load(stored / "config.toml")
    assert options.pop("version") == 1
    assert {name: getattr(settings, name) for name in options} == options

    tables = tomllib.loads((stored / "cameras.toml").read_text())["cameras"]
    cameras = choose_cameras([], stored / "cameras.toml")
    assert [camera.name for camera in cameras] == list(tables)
    for camera, table in zip(cameras, tables.values(), strict=True):
        assert camera.written == str(table.pop("source"))
        assert {name: getattr(camera.settings, name) for name in table} == table


def test_its_finished_batch_stays_finished(stored):
    assert "0 files to enhance, 2 up to date" in plan_batch(stored, "--crf", 30)
    assert "2 files to enhance" in plan_batch(stored, "--crf", 31)


def test_an_option_that_a_record_does_not_know_counts_as_its_default(stored):
    entries = read_record(stored)
    for entry in entries:
        del entry["settings"]["window"], entry["settings"]["fps"]
    (stored / "bright/.rope-stream/batch.jsonl").write_text("\n".join(map(json.dumps, entries)))
    assert "0 files to enhance" in plan_batch(stored, "--crf", 30)
    assert "2 files to enhance" in plan_batch(stored, "--crf", 30, "--window", 5)


def test_its_report_opens_whole_and_the_paper_preset_gives_the_same_picture(stored):
    options = json.loads((stored / "report.json").read_text())["settings"]
    settings = Settings.load(stored / "report.json")
    assert {name: getattr(settings, name) for name in options} == options

    enhance_video(stored / "nights/yard.mkv", stored / "again.mkv", config=stored / "report.json")
    then, now = (
        np.array([frame.to_ndarray() for frame in decode(stored / name)], int)
        for name in ("paper.mkv", "again.mkv")
    )
    # Another CPU may round a few samples the other way.
    assert np.abs(now - then).max() <= 1
    assert (now != then).mean() < 0.001


@pytest.mark.parametrize("folder", RECORDINGS, ids=lambda path: path.parent.name)
def test_its_recordings_are_known_as_a_cameras_own(folder):
    found = [identify(path, {"yard"}) for path in sorted(folder.iterdir())]
    assert [(one.title, one.is_original) for one in found] == [("yard", False), ("yard", True)]


def test_every_field_that_a_release_stored_is_still_written(tmp_path):
    shutil.copytree(RELEASES[0] / "nights", tmp_path / "nights")
    today = describe_formats(tmp_path)
    for release in RELEASES:
        for format, fields in json.loads((release / "fields.json").read_text()).items():
            assert set(fields) - set(today[format]) == set(), (release.name, format)


@pytest.mark.parametrize("release", EVIDENCE, ids=lambda path: path.name)
def test_its_events_are_listed_as_they_were(release):
    then = json.loads((release / "events.json").read_text())
    now = json.loads(run("events", "visit.mp4", "--json", cwd=release).stdout)
    assert set(list_fields(then)) <= set(list_fields(now))
    assert now["version"] == then["version"]
    assert now["events"][0]["start"] == pytest.approx(then["events"][0]["start"], abs=0.5)


@pytest.mark.parametrize("release", EVIDENCE, ids=lambda path: path.name)
def test_its_evidence_opens_and_can_be_made_again_in_place(release, tmp_path):
    stored = shutil.copytree(release, tmp_path / "stored")
    report = stored / "evidence/report.json"
    then, names = json.loads(report.read_text()), list(report.parent.iterdir())
    done = run(
        "evidence", "visit.mp4", "--config", report, "-o", "evidence", "--overwrite", cwd=stored
    )
    assert done.returncode == 0, done.stderr
    now = json.loads(report.read_text())
    assert set(list_fields(then)) <= set(list_fields(now))
    assert then["settings"].items() <= now["settings"].items()
    assert len(list(report.parent.iterdir())) == len(names)
