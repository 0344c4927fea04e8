"""When a clip was shot, which camera it is from, and which clips follow one another."""

import os
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream.media.card.cameras import leave_out_proxies, name_camera
from rope_stream.media.card.dates import find_date, find_time_in_path
from rope_stream.media.card.videos import Video, find_stretches

SHOT = datetime(2026, 1, 31, 15, 4, 5)


@pytest.fixture
def in_tokyo(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("needs POSIX")
    monkeypatch.setenv("TZ", "JST-9")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    "name",
    [
        "20260131_150405_tp00001.mp4",
        "192.168.1.64_01_20260131150405123.mp4",
        "RecM01_20260131_150405_150435_6D28808_1A468F9.mp4",
        "2026_0131_150405_001F.MP4",
        "2026-01-31_15-04-05-front.mp4",
        "NO20260131-150405-000123.MP4",
        "260131_150405_001_FH.MP4",
        "WhatsApp Video 2026-01-31 at 3.04.05 PM.mp4",
        "door 2026-01-31T15h04m05.mkv",
        "door-2026-01-31T06-04-05Z.mp4",
        "door-20260131T070405+0100.mp4",
        "PXL_20260131_060405123.mp4",
        "04M05S_1769839445.mp4",
        "2026-01-31/001/dav/15/15.04.05-15.05.00[M][0@0][0].dav",
        "2026/01/31/150405.mp4",
        "2026-01-31/15/door/04.05.mp4",
        "31-01-2026_15-04-05_0001.mp4",
        "Garten 31.01.2026 15.04.05.mp4",
        "Drive-00-01312026150405.mp4",
        "door 1-31-2026 3.04.05 PM.mp4",
        "ch01_02_20260131_150405.mp4",
    ],
)
def test_the_usual_forms_of_date_are_read_as_local_time_unless_they_name_a_zone(in_tokyo, name):
    assert find_time_in_path(Path("/card", name))[0] == {SHOT.astimezone()}


@pytest.mark.parametrize(
    "name", ["IMAG0001.AVI", "20260131_0001.mp4", "20261341_150405.mp4", "31-13-2026 15.04.mp4"]
)
def test_a_counter_or_a_doubtful_date_is_no_time(name):
    assert not find_time_in_path(Path("/card", name))[0]


@pytest.mark.parametrize(
    ("changed", "created", "day", "source"),
    [
        ("2026-01-05T15:05", None, "2026-01-05", "name"),
        ("2026-05-01T15:05", None, "2026-05-01", "name"),
        ("2026-05-01T15:05", "2026-01-05T15:04:05", "2026-01-05", "name"),
        ("2026-01-20T09:00", None, "2026-01-05", "guess"),
        ("2026-01-05T15:05", "2026-03-03T15:04:05", "2026-03-03", "creation_time"),
    ],
)
def test_the_file_itself_tells_the_day_from_the_month(tmp_path, changed, created, day, source):
    (path := tmp_path / "05-01-2026_15-04-05.mp4").touch()
    os.utime(path, (0, datetime.fromisoformat(changed).timestamp()))
    dated = find_date(str(path), {"creation_time": created} if created else {}, 60)
    assert dated == (datetime.fromisoformat(f"{day}T15:04:05").astimezone(), source)


@given(st.text("0123456789-_ .:TZ+PMat/", max_size=40))
def test_any_name_has_a_camera(name):
    assert name_camera(f"/card/20{name}.mp4").folder.is_absolute()


def test_the_sources_of_time_count_in_order(tmp_path):
    tags, sources = {"creation_time": "2026-01-31T06:04:05.250000Z"}, []
    for name, own in [
        ("yard_20260131T060405Z.mkv", tags),
        ("20260131_060405Z.mp4", {"creation_time": "2020-01-01T00:00:00Z"}),
        ("a.mp4", tags),
        ("a.mp4", {"creation_time": "1970-01-01T00:00:00Z"}),
    ]:
        (path := tmp_path / name).touch()
        os.utime(path, (0, 1769839445 + 60))
        began, source = find_date(str(path), own, 60)
        assert int(began.timestamp()) == 1769839445
        sources.append(source)
    assert sources == ["recorder", "name", "creation_time", "guess"]


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("DCIM/100MEDIA/IMAG9999.AVI", "DCIM/101MEDIA/IMAG0001.AVI", True),
        ("record/20260131/23/59.mp4", "record/20260201/00/00.mp4", True),
        (
            "RecM01_20260131_150405_6D28808_1A468F9.mp4",
            "RecM01_20260131_150505_6D2880A_2B46C00.mp4",
            True,
        ),
        ("2026_0131_150405_001F.MP4", "2026_0131_150505_003F.MP4", True),
        ("20260131150405_000001F.MP4", "20260131150405_000002R.MP4", False),
        ("Yard_00_20260131150405.mp4", "Yard_01_20260131150405.mp4", False),
        ("cam1_0001.mp4", "cam2_0001.mp4", False),
        ("20260131_150405_ch1.mp4", "20260131_150405_ch2.mp4", False),
        ("front/20260131_150405.mp4", "back/20260131_150405.mp4", False),
    ],
)
def test_cameras_are_told_apart_by_names_and_folders(one, other, is_same):
    assert (name_camera(one) == name_camera(other)) == is_same


def test_a_proxy_is_left_out_only_beside_its_clip():
    kept = ["GX010001.MP4", "GL010002.LRV", "ch1_main_0300.dav", "sub_0400.mp4", "a.mov", "b.mov"]
    proxies = ["GL010001.LRV", "ch1_sub_0300.dav", "Proxy/a.mov"]
    assert leave_out_proxies(proxies + kept) == kept


def group(source, **starts_s):
    """Of clips of a minute, by their names."""
    videos = [
        Video(
            name,
            60,
            25,
            SHOT.replace(tzinfo=UTC) + timedelta(seconds=s),
            source,
            name_camera(name),
            (64, 36),
            0,
            (),
        )
        for name, s in starts_s.items()
    ]
    return [[video.name for video in stretch] for stretch in find_stretches(videos)]


def test_clips_follow_one_another_across_a_short_rest_only():
    assert group("name", c9=0, c1=59, c5=130, c2=400) == [["c9", "c1", "c5"], ["c2"]]


def test_a_guess_joins_only_clips_that_are_numbered_in_a_row():
    assert group("guess", c1=0, c2=60, c4=120, c5=900) == [["c1", "c2"], ["c4"], ["c5"]]


@pytest.mark.parametrize("source", ["guess", "creation_time"])
def test_the_names_decide_where_the_times_are_those_of_a_copying(source):
    assert group(source, c10=0, c9=1, c8=2) == [["c8", "c9", "c10"]]
