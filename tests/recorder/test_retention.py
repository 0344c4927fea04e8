import os
import shutil
import time
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import Settings, SettingsError
from rope_stream.recorder.recorder import Recorder
from rope_stream.recorder.retention import DOUBTED, TOO_SMALL, Limits, Retention
from rope_stream.recorder.segments import Place, SegmentFile
from rope_stream.settings.cameras import choose_cameras
from tests.recorder.test_record import record
from tests.support.numbers import make_numbered_clip
from tests.support.tools import make_clip

DAY_S = 86_400


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    record(make_clip(folder / "yard.mp4"), folder, []).run()
    [path] = folder.glob("*.mkv")
    return path


def age(path, days):
    os.utime(path, (0, time.time() - days * DAY_S), follow_symlinks=False)
    return path


def test_only_finished_recordings_of_its_own_are_deleted_and_each_is_logged(recording, tmp_path):
    def copy(name):
        return shutil.copy(recording, tmp_path / name)

    ours = [copy("yard_20200101T000000Z.mkv"), copy("yard_20200101T000000Z_2.original.mkv")]
    (tmp_path / "saved").mkdir()
    copy("saved/yard_20200102T000000Z.mkv"), copy("yard_20200102T000000Z burglar.mkv")
    copy("porch_20200102T000000Z.mkv"), make_clip(tmp_path / "yard_20200103T000000Z.mkv")
    (tmp_path / "yard_20200104T000000Z.mkv").symlink_to(
        tmp_path / "saved/yard_20200102T000000Z.mkv"
    )
    (tmp_path / "yard_20200105T000000Z.mkv").write_bytes(os.urandom(999))
    (tmp_path / "yard_20200106T000000Z.mkv").mkdir()
    os.mkfifo(tmp_path / "yard_20200107T000000Z.mkv")
    still_open = SegmentFile(Place(tmp_path, "yard"), datetime(2020, 1, 8, tzinfo=UTC))
    still_open.write(recording.read_bytes())
    still_open.commit()
    before, said = {age(path, 40) for path in tmp_path.rglob("*")}, []
    young = {age(copy(f"yard_20190101T000000Z{kind}.mkv"), 29) for kind in ("", ".original")}

    limits = {"yard": Limits(30 * DAY_S, None, False), "porch": Limits(None, None, False)}
    Retention(tmp_path, limits, lambda *line: said.append(line)).sweep()
    still_open.finish()
    assert set(tmp_path.rglob("*")) == before - {*ours} | young
    assert sorted(said) == [("yard", f"Deleted {path}, as --keep asks.") for path in ours]


@pytest.mark.parametrize(("own", "left"), [("", 4), ("cameras.b.keep_size = '9M'", 10)])
def test_cameras_share_the_size_unless_they_have_their_own(tmp_path, own, left):
    source, folder = make_numbered_clip(tmp_path / "in.mkv", 6), tmp_path / "out"
    config = tmp_path / "a.toml"
    cameras = "strength = 0\ndenoise = 'off'\n"
    cameras += "".join(f"cameras.{name}.source = '{source}'\n" for name in "ab")
    config.write_text(f"segment = 1\n{cameras}")
    Recorder(choose_cameras([], config), folder, print).run()
    everything = sorted(folder.iterdir())
    limit = round(4.5 * sum(path.stat().st_size for path in everything) / 12)
    shutil.rmtree(folder)

    config.write_text(f"segment = 1\nkeep_size = {limit}\n{cameras}{own}")
    Recorder(choose_cameras([], config), folder, print).run()
    assert (len(everything), len(list(folder.iterdir()))) == (12, left)
    assert sum(path.stat().st_size for path in folder.glob("a_*" if own else "*")) <= limit


def test_room_is_made_before_a_file_is_closed(recording, tmp_path):
    retention = Retention(tmp_path, {"yard": Limits(None, recording.stat().st_size, False)}, print)
    shutil.copy(recording, tmp_path / "yard_20200101T000000Z.mkv")
    retention.sweep()
    file = SegmentFile(Place(tmp_path, "yard", retention.making_space), datetime.now(UTC))
    file.write(recording.read_bytes())
    file.commit()
    file.finish()
    assert [str(path) for path in tmp_path.iterdir()] == [file.name]


def fill(recording, folder, days):
    names = (folder / f"yard_202601{n + 1:02}T000000Z.mkv" for n in range(len(days)))
    return [age(shutil.copy(recording, name), old) for name, old in zip(names, days, strict=True)]


def add(recording, retention, folder, second):
    began = datetime(2001, 1, 1, 0, 0, second, tzinfo=UTC)
    file = SegmentFile(Place(folder, "yard", retention.making_space), began)
    file.write(recording.read_bytes())
    file.commit()
    file.finish()
    return Path(file.name)


@pytest.mark.parametrize("days", [(-9000, -9001, -9002), (2, 1, -0.04)], ids=["years", "an hour"])
def test_after_the_clock_is_set_back_the_oldest_still_go_first(recording, tmp_path, days):
    old, new = fill(recording, tmp_path, days), []
    limits = {"yard": Limits(30 * DAY_S, 3 * recording.stat().st_size, False)}
    for second in range(5):  # Each in a run of its own.
        (retention := Retention(tmp_path, limits, print)).sweep()
        new.append(add(recording, retention, tmp_path, second))
        assert {*tmp_path.iterdir()} == {*(old + new)[-3:]}


def test_a_jump_forward_during_a_run_deletes_nothing(recording, tmp_path, monkeypatch):
    files = fill(recording, tmp_path, (3, 2, 1))
    (retention := Retention(tmp_path, {"yard": Limits(30 * DAY_S, None, False)}, print)).sweep()
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 4000 * DAY_S)
    files.append(age(shutil.copy(recording, tmp_path / "yard_20370101T000000Z.mkv"), 0))
    retention.sweep()
    assert {*tmp_path.iterdir()} == {*files}


@pytest.mark.parametrize("limits", [Limits(DAY_S, None, False), Limits(None, 1000, False)])
def test_no_limit_deletes_the_newest_and_one_too_small_is_said_once(recording, tmp_path, limits):
    files, said = fill(recording, tmp_path, (9, 8, 7)), []
    retention = Retention(tmp_path, {"yard": limits}, lambda _, line: said.append(line))
    retention.sweep(), retention.sweep()
    assert [*tmp_path.iterdir()] == files[-1:]
    assert said.count(TOO_SMALL) == bool(limits.max_bytes)


def test_closing_a_file_looks_at_no_other_and_a_moved_one_frees_its_room(
    recording, tmp_path, monkeypatch
):
    files = fill(recording, tmp_path, (3, 2, 1))
    limits = {"yard": Limits(None, 3 * recording.stat().st_size, False)}
    (retention := Retention(tmp_path, limits, print)).sweep()
    files[1].rename(tmp_path / "burglar.mkv")
    retention.sweep()
    with monkeypatch.context() as patch:
        patch.setattr(os, "listdir", pytest.fail)
        patch.setattr("rope_stream.recorder.retention.identify", pytest.fail)
        add(recording, retention, tmp_path, 0)
    assert files[0].exists()


def test_addresses_that_differ_in_a_hidden_part_get_their_own_files(tmp_path):
    def title(query):
        cameras = choose_cameras([f"rtsp://127.0.0.1:9/cam{query}"], None, keep="1d")
        recorder = Recorder(cameras, tmp_path, print)
        [(name, limits)] = recorder._limits.items()
        assert name == limits.titles[1] == "127-0-0-1-9-cam"  # As release 060674c called it.
        return limits.titles[0]

    queries = ["", "?channel=1", "?channel=2", "?channel=2&password=a", "?channel=2&password=b"]
    plain, first, second, secret, changed = map(title, queries)
    assert plain == "127-0-0-1-9-cam"
    assert len({plain, first, second}) == 3
    assert secret == changed
    assert "channel" not in first


def test_files_under_an_older_title_are_still_a_cameras_own(recording, tmp_path):
    files = fill(recording, tmp_path, (9, 8, 0))
    Retention(tmp_path, {"a": Limits(DAY_S, None, False, ("yard-12ab34", "yard"))}, print).sweep()
    assert [*tmp_path.iterdir()] == files[-1:]


@pytest.mark.parametrize("is_made_again", [False, True])
def test_a_file_whose_folder_is_deleted_is_written_again(tmp_path, is_made_again):
    folder, said = tmp_path / "out", []
    file = SegmentFile(Place(folder, "yard", log=said.append), datetime.now(UTC))
    file.write(b"before, ")
    file.commit()
    shutil.rmtree(folder)
    if is_made_again:
        folder.mkdir()
    file.write(b"after")
    file.commit()
    file.finish()
    assert (Path(file.name).read_bytes(), file.failure) == (b"before, after", None)
    assert "deleted while it was open" in said[0]


def test_ages_and_sizes_are_read_as_people_write_them():
    assert Settings(**asdict(Settings(keep="30d"))).keep == timedelta(days=30)
    assert [Settings(keep_size=s).keep_size for s in ("500G", "1.5 TB", "2MiB")] == [
        5e11,
        1.5e12,
        2 << 20,
    ]


@pytest.mark.parametrize(
    "options", [{"keep": 0}, {"keep": 30}, {"keep_size": 500}, {"keep_size": "0G"}]
)
def test_a_limit_that_would_delete_everything_by_a_slip_is_refused(options):
    with pytest.raises(SettingsError, match="such as"):
        Settings(**options)


def name_by_age(folder, days):
    began = (datetime.fromtimestamp(time.time() - old * DAY_S, UTC) for old in days)
    return [folder / f"yard_{own:%Y%m%dT%H%M%SZ}.mkv" for own in began]


@given(order=st.permutations(range(5)), step_s=st.sampled_from([0.001, 1, 300]))
@pytest.mark.parametrize("by", ["age", "size"])
def test_an_archive_copied_without_its_dates_loses_its_oldest(
    recording, tmp_path_factory, by, order, step_s
):
    folder = tmp_path_factory.mktemp("copy")
    files = name_by_age(folder, (900, 45, 31, 29, 0.5))
    for place, path in zip(order, files, strict=True):
        age(shutil.copy(recording, path), place * step_s / DAY_S)
    limits = (30 * DAY_S, None) if by == "age" else (None, 2 * recording.stat().st_size)
    Retention(folder, {"yard": Limits(*limits, False)}, print).sweep()
    assert sorted(folder.iterdir()) == files[-2:]


@pytest.mark.parametrize("days_ahead", [60, 4000])
def test_a_clock_that_is_far_ahead_at_the_start_deletes_only_what_was_due(
    recording, tmp_path, monkeypatch, days_ahead
):
    files, said = name_by_age(tmp_path, days := (45, 20, 2, 1)), []
    for path, old in zip(files, days, strict=True):
        age(shutil.copy(recording, path), old)
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + days_ahead * DAY_S)
    limits = {"yard": Limits(30 * DAY_S, None, False)}
    (retention := Retention(tmp_path, limits, lambda _, line: said.append(line))).sweep()
    files += [age(shutil.copy(recording, *name_by_age(tmp_path, [0])), 0)]
    retention.sweep()
    if days_ahead > 365:  # Nor at the next start.
        Retention(tmp_path, limits, print).sweep()
    assert (sorted(tmp_path.iterdir()), said.count(DOUBTED)) == (files[1:], 1)


def test_a_file_in_which_the_clock_was_put_right_is_as_young_as_its_end(recording, tmp_path):
    before, after = name_by_age(tmp_path, (0.02, 0))
    files = [before, tmp_path / "yard_19700101T000030Z.mkv", after]
    for path, old in zip(files, (0.02, 0.007, 0), strict=True):
        age(shutil.copy(recording, path), old)
    Retention(tmp_path, {"yard": Limits(DAY_S, None, False)}, print).sweep()
    assert {*tmp_path.iterdir()} == {*files}
