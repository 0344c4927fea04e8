import os
import shutil
import time
from datetime import UTC, datetime

import pytest

from rope_stream import Settings, SettingsError
from rope_stream.live.record.recorder import Recorder
from rope_stream.live.record.retention import Limits, Retention
from rope_stream.live.record.segments import Place, SegmentFile
from rope_stream.settings.cameras import choose_cameras
from tests.live.record.test_record import record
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
    young = age(copy("yard_20190101T000000Z.mkv"), 29)

    limits = {"yard": Limits(30 * DAY_S, None, False), "porch": Limits(None, None, False)}
    Retention(tmp_path, limits, lambda *line: said.append(line)).sweep()
    still_open.finish()
    assert set(tmp_path.rglob("*")) == before - {*ours} | {young}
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
    file = SegmentFile(Place(tmp_path, "yard", retention.making_room), datetime.now(UTC))
    file.write(recording.read_bytes())
    file.commit()
    file.finish()
    assert [str(path) for path in tmp_path.iterdir()] == [file.name]


def test_ages_and_sizes_are_read_as_people_write_them():
    assert Settings(keep="30d", keep_size="500G").keep == 30 * DAY_S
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
