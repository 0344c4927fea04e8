"""A card of short clips is one night."""

import hashlib
import json
import shutil
from datetime import datetime

import av
import numpy as np
import pytest

from rope_stream import Settings, enhance_video, find_events
from rope_stream.core.run_log import RunLog, ignore_progress
from rope_stream.events.gallery import Gallery
from rope_stream.events.parts import plan_parts
from rope_stream.events.search import search
from rope_stream.events.sources import list_night
from rope_stream.media.card.videos import describe_video
from tests.evidence.test_evidence import packets
from tests.support.cards import write_card
from tests.support.nights import RATE, clock, crossing, walker
from tests.support.tools import SAME_PICTURE, decode, ffmpeg, lumas, run

LOITERER = walker((3, 6, 18, 22), (0, 150, 150, 310))
"""It stands still throughout the third clip."""
NIGHT = LOITERER, crossing(31, 34), clock
FLAGS = ("--strength", 0, "--denoise", "off", "--jobs", 1)


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    return write_card(tmp_path_factory.mktemp("night") / "card", range(8), *NIGHT)


@pytest.mark.parametrize("chunk", [None, 10])
def test_a_visit_runs_on_through_its_files(card, chunk):
    events = find_events(card[0].parent, chunk=chunk, jobs=1)
    assert [(card.index(card[0].with_name(e.input[-19:])), e.visit) for e in events] == [
        *((number, 1) for number in range(5)),
        (6, 2),
    ]
    assert all(event.start <= event.best <= event.end < 5 for event in events)
    assert abs(events[0].time - datetime(2026, 1, 31, 3, 15, 3).astimezone()).total_seconds() < 0.5


def test_clips_that_tell_no_time_follow_by_their_numbers(tmp_path):
    write_card(tmp_path, range(3), crossing(3, 12), name="CLIP{number:04}.MP4")
    events = find_events(tmp_path, jobs=1)
    assert [(event.visit, event.time_source) for event in events] == [(1, "guess")] * 3


@pytest.mark.ffmpeg
@pytest.mark.parametrize(("suffix", "flags"), [(".h264", ""), (".mkv", "-live 1")])
def test_clips_that_state_no_length_leave_no_gap(card, tmp_path, suffix, flags):
    for clip in card[:2]:
        ffmpeg(f"-i {{}} -c copy {flags} {{}}", clip, tmp_path / clip.with_suffix(suffix).name)
    [[first, second]] = list_night([str(tmp_path)], None, RunLog()).stretches
    assert first.measure_gap_s(second) == pytest.approx(0, abs=0.01)


@pytest.mark.ffmpeg
def test_clips_with_no_times_last_as_long_as_fps_says(card, tmp_path):
    for clip in card[:2]:
        ffmpeg("-i {} {}", clip, tmp_path / clip.with_suffix(".mjpeg").name)
    summary = enhance_video(tmp_path, tmp_path / "all.mkv", fps=RATE, **SAME_PICTURE)
    assert (summary.frames, [text for text in summary.notices if "gap" in text]) == (10 * RATE, [])
    [[first, second]] = list_night([str(p) for p in tmp_path.glob("2*")], RATE, RunLog()).stretches
    assert first.measure_gap_s(second) == pytest.approx(0, abs=0.01)


@pytest.mark.ffmpeg
@pytest.mark.parametrize("suffix", [".h264", ".mjpeg"])
def test_a_raw_stream_is_searched_in_one_part_since_each_would_read_it_from_its_start(
    night, tmp_path, suffix
):
    video = describe_video(str(ffmpeg("-i {} {}", night, tmp_path / f"a{suffix}")), None)
    assert (video.length_s > 2, len(plan_parts([video], Settings(chunk=1)))) == (True, 1)


def test_each_camera_has_its_own_visits_and_they_are_numbered_by_time(card, tmp_path):
    shutil.copytree(card[0].parent, tmp_path / "yard")
    write_card(tmp_path / "door", [2, 3], crossing(12, 17))
    done = run("events", tmp_path, "--jobs", 1)
    title, _, *rows = done.stdout.splitlines()
    assert title == "10 files: 3 visits"
    assert [(row[0], row.split()[2], "door" in row) for row in rows] == [
        ("1", "03:15:03", False),
        ("2", "03:15:12", True),
        ("3", "03:15:31", False),
    ]


def list_footage(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("0*")}


def test_later_runs_add_what_is_new_and_keep_what_the_card_has_lost(card, tmp_path):
    (own := tmp_path / "card").mkdir()

    def run_on(clips):
        for path in own.glob("*.mp4"):
            path.unlink()
        for clip in clips:
            shutil.copy2(clip, own)
        done = run("events", own, "-o", own / "found", *FLAGS)
        assert done.returncode == 0, done.stderr
        return done.stderr.splitlines()[-1].partition("with ")[2], list_footage(own / "found")

    assert run_on(card[:2])[0] == "1 visit."
    said, grown = run_on(card[:6])
    assert (said, sum(name.endswith(".mp4") for name in grown)) == ("1 visit.", 1)
    said, both = run_on(card)
    assert (said, grown.items() < both.items()) == ("2 visits, 1 of them new.", True)
    assert run_on(card[5:]) == ("2 visits, 0 of them new.", both)

    clips = [decode(path) for path in sorted(own.glob("found/0*.mp4"))]
    assert [len(frames) / RATE for frames in clips] == pytest.approx([23, 7], abs=0.5)
    with av.open(own / "found/reel.mp4") as reel:
        video = reel.streams.video[0]
        assert (video.profile, video.frames) == ("Main", sum(map(len, clips)))
    captions = lumas(own / "found/reel.mp4")[:, -20:, :250] > 128
    changes = np.flatnonzero((captions[1:] != captions[:-1]).sum(axis=(1, 2)) > 8)
    assert set(np.diff(changes[:20])) == {RATE}


def test_an_interrupted_run_resumes(card, tmp_path):
    inputs, settings = [str(card[0].parent)], Settings(jobs=1, **SAME_PICTURE)

    def fill(on_search, on_clips):
        gallery = Gallery(str(tmp_path), inputs, settings, RunLog())
        with gallery.folder:
            results = list(search(inputs, settings, RunLog(), on_search, gallery.begin()))
            return gallery.add_visits(results, on_clips)

    def interrupt(done, total):
        if list_footage(tmp_path):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fill(ignore_progress, interrupt)
    first, searched = list_footage(tmp_path), []
    assert fill(lambda *counts: searched.append(counts), ignore_progress) == (2, 1, [])
    assert (searched, first.items() < list_footage(tmp_path).items()) == ([], True)


def test_evidence_of_a_visit_has_each_files_own_packets_hash_and_time(card, tmp_path):
    done = run("evidence", card[0].parent, "--visit", 2, "-o", tmp_path / "a", *FLAGS[:4])
    assert done.returncode == 0, done.stderr
    [entry] = json.loads((tmp_path / "a/report.json").read_text())["files"]
    for source, clip in zip(entry["sources"], card[5:], strict=True):
        assert source["sha256"] == hashlib.sha256(clip.read_bytes()).hexdigest()
        kept = packets(tmp_path / "a" / source["original"]["path"], "video")
        assert set() < set(kept) <= set(packets(clip, "video"))
    assert (entry["time"][:19], entry["time_source"]) == ("2026-01-31T03:15:29", "name")
    assert "by the date in the file" in (tmp_path / "a/report.html").read_text()

    words = entry["command"].replace("again", str(tmp_path / "b")).split()[1:]
    assert run(*words, cwd=card[0].parent).returncode == 0
    [again] = json.loads((tmp_path / "b/report.json").read_text())["files"]
    assert again["stills"] == entry["stills"]
    assert "found 2 visits" in run("evidence", card[0].parent, "--visit", 3).stderr


def test_results_that_are_kept_on_the_card_are_not_taken_for_its_clips(tmp_path):
    clips = write_card(card := tmp_path / "card", range(2), crossing(3, 7))
    before = find_events(card)
    assert run("events", card, "-o", card / "found", *FLAGS).returncode == 0
    assert run("evidence", card, "--visit", 1, "-o", card / "handover").returncode == 0
    assert run("enhance", card, "-o", f"{card}/bright/", *FLAGS).returncode == 0
    assert find_events(card) == before
    assert enhance_video(card, tmp_path / "all.mp4", **SAME_PICTURE).frames == 10 * RATE
    planned = run("enhance", card, "-o", f"{tmp_path}/out/", "--dry-run")
    assert f"{len(clips)} files to enhance" in planned.stdout + planned.stderr
    assert {event.visit for event in find_events(card / "handover")} == {1}
