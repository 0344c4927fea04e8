import json
import os
import shutil
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from rope_stream import OutputError, SettingsError
from rope_stream.batch import publishing
from rope_stream.media.common.batch_record import BatchRecord
from tests.batch.conftest import outputs
from tests.support.scenes import scene, shoot
from tests.support.tools import decode, make_clip


def make_still(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(shoot(scene(shape=(24, 32)))).save(path)


@pytest.fixture
def night(tmp_path):
    make_still(tmp_path / "night/yard/day 1/a.png")
    make_clip(tmp_path / "night/yard/b.mp4", 3)
    make_clip(tmp_path / "night/c.ts", 3)
    return tmp_path / "night"


ALL = ["a.png", "b.mp4", "c.ts"]
MIRROR = ["c.mp4", "yard/b.mp4", "yard/day 1/a.png"]


def test_the_tree_is_mirrored_and_media_is_known_by_its_content(batch, night, tmp_path):
    shutil.copy(night / "c.ts", night / "export.dat")
    for name in ("notes.txt", "index.db", "._b.mp4", "x.raw", "old.enhanced.mp4"):
        (night / name).write_text("no picture here\n" * 99)
    os.mkfifo(night / "pipe.mp4")
    (night / "loop").symlink_to(night)
    assert batch(night, tmp_path / "new/out") == ([*ALL, "export.dat"], [])
    assert outputs(tmp_path / "new/out") == sorted([*MIRROR, "export.mp4"])


def test_only_what_is_missing_or_out_of_date_is_done_again(batch, night, tmp_path):
    out = tmp_path / "out"
    batch(night, out)
    assert batch(night, out, jobs=3, quiet=True, strength=1, backend="numpy") == ([], [])
    make_clip(night / "yard/b.mp4", 5)
    (out / "c.mp4").unlink()
    make_still(night / "d.jpg")
    assert batch(night, out) == (["b.mp4", "c.ts", "d.jpg"], [])
    assert len(decode(out / "yard/b.mp4")) == 5
    assert batch(night, out, codec="ffv1") == ([*ALL, "d.jpg"], [])
    assert outputs(out) == ["c.mkv", "d.jpg", "yard/b.mkv", "yard/day 1/a.png"]


@pytest.mark.parametrize("place", [".", "results", "../elsewhere"])
def test_its_own_outputs_are_never_inputs(batch, night, place):
    assert batch(night, night / place) == (ALL, [])
    assert batch(night, night / place) == ([], [])
    assert batch(night, night / "second") == (ALL, [])


@pytest.mark.parametrize("is_edit", [False, True])
def test_a_file_that_it_did_not_make_is_not_replaced_unasked(batch, night, tmp_path, is_edit):
    (out := tmp_path / "out").mkdir()
    if is_edit:
        batch(night, out)
    (out / "c.mp4").write_text("precious")
    done, [failure] = batch(night, out, strength=0.5)
    assert (done, (out / "c.mp4").read_text()) == (ALL[:2], "precious")
    assert "c.mp4 is not a file that this batch made" in failure
    assert batch(night, out, strength=0.5, overwrite=True) == (["c.ts"], [])


def test_moving_either_folder_redoes_nothing(batch, night, tmp_path):
    batch(night, tmp_path / "out")
    shutil.copytree(tmp_path / "out", tmp_path / "a/copy", copy_function=shutil.copyfile)
    assert batch(night.rename(tmp_path / "moved"), tmp_path / "a/copy") == ([], [])


NAMES = [
    f"{d}/{n}"
    for d in ("x/cam", "y/cam")
    for n in ("a.mp4", "A.mp4", "a.avi", "a.avi.mp4", "a_2.avi")
]


@settings(max_examples=10)
@given(st.permutations(NAMES), st.integers(1, 4))
def test_two_inputs_never_share_an_output(batch, tmp_path_factory, names, count):
    root = tmp_path_factory.mktemp("clash")
    folders = [root / "x/cam", root / "y/cam"]
    for folder in folders:
        folder.mkdir(parents=True)
    for first, last in ((0, count), (count, 5)):
        for number in range(first, last):
            make_clip(root / names[number], number + 1, (16, 16))
        assert batch(folders, root / "out", strength=0, denoise="off")[1] == []
    made = outputs(root / "out")
    assert len({name.casefold() for name in made}) == 5
    assert sorted(len(decode(root / "out" / name)) for name in made) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "dies_in", [(BatchRecord, "add"), (publishing, "exists"), (BatchRecord, "report_of")]
)
def test_a_death_at_any_step_of_publishing_leaves_no_file_unowned(
    batch, night, tmp_path, monkeypatch, dies_in
):
    batch(night, tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr(*dies_in, lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            batch(night, tmp_path / "out", strength=0.5)
    with (tmp_path / "out/.rope-stream/batch.jsonl").open("a") as record:
        record.write('\n{"version": 1, "sou')
    assert batch(night, tmp_path / "out", strength=0.5)[1] == []
    assert batch(night, tmp_path / "out", strength=0.5) == ([], [])
    assert outputs(tmp_path / "out") == MIRROR


def test_a_record_in_format_1_still_counts_and_a_later_format_is_refused(batch, tmp_path):
    make_still(source := tmp_path / "in/a.png")
    make_still(result := tmp_path / "out/a.png")
    (tmp_path / "out/.rope-stream").mkdir()
    stamps = [[path.stat().st_size, path.stat().st_mtime_ns] for path in (source, result)]
    line = {
        "version": 1,
        "source": "../in/a.png",
        "source_stamp": stamps[0],
        "settings": {"crf": 9},
    }
    line |= {"output": "a.png", "output_stamp": stamps[1], "sha256": ""}
    (record := tmp_path / "out/.rope-stream/batch.jsonl").write_text(json.dumps(line))
    assert batch(source.parent, result.parent, crf=9) == ([], [])
    record.write_text(json.dumps(line | {"version": 2}))
    with pytest.raises(OutputError, match="Upgrade"):
        batch(source.parent, result.parent)


def test_a_batchs_report_covers_the_files_of_earlier_runs_too(batch, night, tmp_path):
    report = tmp_path / "report.json"
    batch(night, tmp_path / "out")
    assert batch(night, tmp_path / "out", report=report) == (ALL, [])
    (night / "bad.mp4").touch()
    make_still(night / "d.png")
    assert batch(night, tmp_path / "out", report=report)[0] == ["d.png"]
    written = json.loads(report.read_text())
    paths = [file["output"]["path"] for file in written["files"]]
    assert paths == [str(tmp_path / "out" / name) for name in sorted([*MIRROR, "d.png"])]
    assert "bad.mp4 is empty" in written["failures"][0]


def test_an_option_that_no_file_can_take_is_said_once(batch, night, tmp_path):
    with pytest.raises(SettingsError, match="codec cannot be"):
        batch(night, tmp_path / "out", codec="h265x")
