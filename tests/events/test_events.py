import json
import re
import shutil
from datetime import UTC, datetime
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import cv2
import numpy as np
import pytest

from measuring.events import DISTANT, score
from rope_stream import InputError, find_events
from rope_stream.events import parts as planning
from tests.support.nights import HEIGHT, RATE, SHAPE, WIDTH, crossing, walker, write_night
from tests.support.tools import SHARED, cases_of, decode, ffmpeg, run

LABELS = SHARED / "data/visits/labels.json"
REAL = json.loads(LABELS.read_text()) if LABELS.exists() else {"absent": {}}
IN_CI = ("trail_ir_climber.avi", "thermal_rat.mp4", "thermal_empty_bushes2.mp4", "waving_tree.mp4")
HOSTILE = "<img src=x onerror=alert(1)> #?%41&'\".mp4"


def spans(events):
    return [(round(event.start), round(event.end)) for event in events]


def read_tags(page):
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda name, attributes: tags.append((name, dict(attributes)))
    parser.feed(page.read_text())
    return tags


def test_the_table_the_json_and_the_library_agree(night):
    events = find_events(night)
    assert spans(events) == [(6, 10), (20, 24)]
    printed = json.loads(run("events", night, "--json").stdout)
    assert (printed["version"], printed["input"]) == (1, str(night))
    assert printed["events"] == [event.as_dict() for event in events]
    assert [(event.visit, event.time_source) for event in events] == [(1, "guess"), (2, "guess")]
    title, _, row = run("events", night, "--start", 15).stdout.splitlines()
    assert title.endswith(": 1 visit")
    assert re.fullmatch(r"1 +20\S+ \S+ \(a guess\) +0:0[34]\S+ +0:20\S+ +0:2\S+ +[\d,]+", row)


@pytest.mark.parametrize("rotation", [0, 90, 180, -90])
def test_boxes_and_regions_are_on_the_upright_picture(tmp_path, rotation):
    visitors = crossing(3, 7), crossing(11, 15, top=20)
    clip = write_night(tmp_path / "a.mp4", 17, *visitors, rotation=rotation)
    region = np.zeros(SHAPE, np.uint8)
    region[: HEIGHT // 2] = 1
    region = cv2.boundingRect(np.rot90(region, rotation // 90).copy())
    [event] = find_events(clip, region=region)
    body = np.zeros(SHAPE, np.uint8)
    visitors[1](body, event.best)
    expected = cv2.boundingRect(np.rot90(body, rotation // 90).copy())
    np.testing.assert_allclose(event.box, expected, atol=8)


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("late.ts", "-c copy -output_ts_offset 500"),
        ("deep.mkv", "-c:v ffv1 -pix_fmt yuv420p10le"),
        ("rgb.mkv", "-c:v ffv1 -pix_fmt bgr0"),
    ],
)
def test_any_format_gives_the_same_events(night, tmp_path, name, options):
    copy = ffmpeg(f"-i {{}} -t 13 {options} {{}}", night, tmp_path / name)
    assert spans(find_events(copy)) == [(6, 10)]


def test_parts_give_the_events_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "OVERLAP_S", 24)
    loiterer = walker((25, 28, 44, 47), (0, 150, 150, 310))
    clip = write_night(tmp_path / "a.mp4", 64, crossing(14, 18), loiterer, crossing(56, 60))
    whole, parts = find_events(clip), find_events(clip, chunk=16, jobs=1)
    assert spans(whole) == spans(parts) == [(14, 18), (25, 47), (56, 60)]


def test_a_folder_goes_on_past_a_bad_file_and_takes_each_segment_once(night, tmp_path):
    for name in ("000000Z", "000002Z.original", "000032Z.original", "000030Z", "010000Z"):
        shutil.copy(night, tmp_path / f"yard_20260131T{name}.mkv")
    (tmp_path / "broken.mp4").write_text("no video")
    (tmp_path / "notes.txt").write_text("no video either")
    done = run("events", tmp_path, "--json", "--jobs", 2, "--chunk", 15)
    broken, *results = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, broken["status"], done.stderr.count("\n")) == (1, "failed", 1)
    names = [result["input"].rpartition("T")[2] for result in results]
    assert names == ["000002Z.original.mkv", "000032Z.original.mkv", "010000Z.mkv"]
    assert [len(result["events"]) for result in results] == [2, 2, 2]
    began = datetime.fromisoformat(results[2]["events"][1]["time"])
    assert began == datetime(2026, 1, 31, 1, 0, 20, tzinfo=UTC)
    with pytest.warns(UserWarning, match="broken.mp4"):
        assert len(find_events(tmp_path, jobs=1, duration=12)) == 3


def test_a_segment_that_an_original_holds_in_part_is_listed_for_the_rest(night, tmp_path):
    for name in ("000000Z", "000016Z.original"):
        shutil.copy(night, tmp_path / f"yard_20260131T{name}.mkv")
    assert [event.time.second for event in find_events(tmp_path, jobs=1)] == [6, 22, 36]


def test_a_moving_camera_is_told(tmp_path):
    def pan(image, time):
        image[...] = np.roll(image, round(12 * time), axis=1)

    notices = []
    find_events(write_night(tmp_path / "a.mp4", 6, pan, top=90), on_notice=notices.append)
    assert ["The camera moves from 0:00" in notice for notice in notices] == [True]


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_folder_has_a_clip_and_a_still_of_each_event(night, tmp_path, jobs):
    source, folder = shutil.copy(night, tmp_path / HOSTILE), tmp_path / "found"
    done = run("events", source, "-o", folder, "--json", "--jobs", jobs)
    assert done.returncode == 0, done.stderr
    tags = read_tags(folder / "index.html")
    assert not [tag for tag in tags if tag[0] == "script" or "onerror" in tag[1]]
    links = [
        folder / unquote(own["href"]) for name, own in tags if name == "a" and own["href"][0] != "#"
    ]
    assert {*links, folder / "index.html"} == set(folder.glob("*.*")) - {folder / ".rope-stream"}
    clips, stills = (sorted(folder.glob(f"0*.{suffix}")) for suffix in ("mp4", "png"))
    for event, clip, best in zip(json.loads(done.stdout)["events"], clips, stills, strict=True):
        frames = decode(clip)
        assert len(frames) / RATE == pytest.approx(event["end"] - event["start"] + 4, abs=0.3)
        still = cv2.imdecode(np.fromfile(best, "u1"), 0)
        x, y, width, height = event["box"]
        assert still[y : y + height, x : x + width].mean() > 1.3 * np.median(still) > 60
    shutil.rmtree(folder / ".rope-stream")  # It is then like an earlier release's.
    again = run("events", source, "-o", folder)
    assert (again.returncode, again.stdout) == (1, "")
    assert "--overwrite" in again.stderr


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"region": f"0,0,{WIDTH + 1},50"}, "which is 320x180"),
        ({"start": 99}, "earlier --start"),
    ],
)
def test_a_bad_region_or_time_is_refused(night, options, remedy):
    with pytest.raises(InputError, match=remedy):
        find_events(night, **options)


def test_a_refused_run_leaves_no_folder(night, tmp_path):
    done = run("events", night, "--region", "300,0,50,50", "-o", tmp_path / "found")
    assert (done.returncode, done.stderr.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])


@pytest.mark.shared
def test_real_visits_in_infrared_are_found_and_insects_are_not(tmp_path):
    events = find_events(SHARED / "data/video/night_cctv_ir_timestamp.mp4", duration=150)
    result = score(DISTANT, spans(events), tmp_path)
    assert (result["found"], result["false"], result["idle_s"] <= 12) == (3, 0, True)


@pytest.mark.shared
@pytest.mark.parametrize("name", cases_of(map(Path, REAL), lambda path: path.name in IN_CI))
def test_real_visitors_are_found_and_leaves_are_not(tmp_path, name):
    found = [(event.start, event.end) for event in find_events(SHARED / "data/visits" / name)]
    truth = [(event["start"], event["end"]) for event in REAL[name.name]["events"]]
    result = score(truth, found, tmp_path)
    assert (result["found"], result["false"], result["idle_s"] < 4) == (len(truth), 0, True)


@pytest.mark.shared
@pytest.mark.parametrize("name", ["jump_bright_doorway", "sit_very_dark", "stand_office"])
def test_someone_who_moves_on_the_spot_in_a_short_clip_is_found(name):
    [event] = find_events(SHARED / f"data/video/arid_{name}.mp4")
    assert event.end - event.start > 1


@pytest.mark.shared
@pytest.mark.evaluation
def test_the_best_frame_shows_the_face_and_not_the_hand_over_the_lens():
    [event] = find_events(SHARED / "data/video/night_static_driveway_person_1080p.mp4")
    assert event.best == pytest.approx(18.2, abs=0.3)
