"""What is handed to someone else holds all that it should, and nothing that it should not."""

import hashlib
import json
import shutil
import signal
import subprocess
import sys

import av
import cv2
import pytest

from rope_stream import Settings, enhance_video, find_events
from rope_stream.core.run_log import RunLog, ignore_progress
from rope_stream.evidence.choosing import choose_part
from rope_stream.evidence.folder import write_evidence
from tests.events.test_events import spans
from tests.evidence.test_evidence import only, packets
from tests.support.nights import crossing, write_night
from tests.support.tools import COMMAND, SAME_PICTURE, Running, ffmpeg, probe, run, wait_until

PLACE = "+48.8577+002.2950/"
PART = {"start": 7, "duration": 1} | SAME_PICTURE
FLAGS = ("--start", 7, "--duration", 1, "--strength", 0, "--denoise", "off")
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def hand_over(source, folder, on_progress=ignore_progress, **options):
    part = choose_part([str(source)], Settings(**PART | options), RunLog(), ignore_progress)
    write_evidence(part[0], str(folder), part[1], RunLog(), on_progress)
    return json.loads((folder / "report.json").read_text())["files"][0]


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("visit") / "visit.mp4", 13, crossing(6, 10))


@pytest.mark.ffmpeg
def test_a_second_camera_is_searched_shown_and_kept(visit, tmp_path):
    calm = write_night(tmp_path / "calm.mp4", 13, seed=1)
    source = ffmpeg("-i {} -i {} -map 0 -map 1 -c copy {}", calm, visit, tmp_path / "in.mp4")
    done = run("events", source, "--json", "--jobs", 1, "-o", tmp_path / "found")
    [event] = json.loads(done.stdout)["events"]
    assert (event["track"], round(event["start"])) == (1, 6)
    still, (x, y, width, height) = cv2.imread(only(tmp_path / "found", "*.png"), 0), event["box"]
    assert still[y : y + height, x : x + width].mean() > 1.3 * still.mean()
    assert find_events(source, track=0) == []

    hand_over(source, tmp_path / "out")
    with av.open(only(tmp_path / "out", "*.original.mp4")) as original:
        kept = {bytes(packet) for packet in original.demux(video=1) if packet.size}
    assert set(packets(visit, "video")[35:40]) <= kept < set(packets(visit, "video"))


@pytest.mark.ffmpeg
def test_boxes_and_stills_have_the_size_that_the_moment_was_recorded_in(visit, tmp_path):
    small = ffmpeg("-i {} -t 4 -s 160x90 -bf 0 {}", visit, tmp_path / "a.h264")
    large = ffmpeg("-i {} -ss 4 -bf 0 {}", visit, tmp_path / "b.h264")
    (joined := tmp_path / "c.h264").write_bytes(small.read_bytes() + large.read_bytes())
    source = ffmpeg("-r 5 -i {} -c copy {}", joined, tmp_path / "in.mkv")
    [event] = find_events(source)
    assert event.box.y + event.box.height == pytest.approx(136, abs=10)
    for name, crop, shape in (("a", None, (180, 320)), ("b", "40,20,80,60", (120, 160))):
        hand_over(source, tmp_path / name, start=3, duration=6, at=8, crop=crop)
        assert [cv2.imread(png, 0).shape for png in (tmp_path / name).glob("*.png")] == [shape] * 2


@pytest.mark.ffmpeg
@pytest.mark.parametrize("tag", ["location", "com.apple.quicktime.location.ISO6709"])
def test_only_the_original_holds_the_location(visit, tmp_path, tag):
    (track := tmp_path / "gps.srt").write_text(f"1\n00:00:07,000 --> 00:00:08,000\n{PLACE}\n")
    arguments = f"-i {{}} -i {{}} -c copy -c:s mov_text -metadata {tag}={PLACE} "
    arguments += "-movflags use_metadata_tags {}"
    source = ffmpeg(arguments, visit, track, tmp_path / "in.mp4")
    hand_over(source, tmp_path / "out")
    assert run("events", source, "-o", tmp_path / "found", *FLAGS[4:]).returncode == 0
    for clip in (only(tmp_path / name, "*.enhanced.mp4") for name in ("out", "found")):
        assert "48.857" not in json.dumps(probe(clip)) + clip.read_bytes().decode("latin-1")
    assert "48.857" in json.dumps(probe(only(tmp_path / "out", "*.original.mp4"))["format"])
    assert "original holds the location" in (tmp_path / "out/report.html").read_text()


@on_posix
def test_nothing_made_from_a_private_file_is_readable_by_others(visit, tmp_path):
    (source := shutil.copy(visit, tmp_path / "in.mp4")).chmod(0o600)
    (
        hand_over(source, tmp_path / "cut"),
        hand_over(source, tmp_path / "whole", start=0, duration=None),
    )
    run("events", source, "-o", tmp_path / "found", *FLAGS[4:])
    (
        enhance_video(source, tmp_path / "a.png"),
        enhance_video(source, chunk=6, jobs=1, **SAME_PICTURE),
    )
    modes = [path.stat().st_mode & 0o777 for path in tmp_path.rglob("*") if path.is_file()]
    assert (set(modes), len(modes) > 20) == ({0o600}, True)
    (usual := tmp_path / "usual").touch()
    enhance_video(visit, public := tmp_path / "b.png")
    assert public.stat().st_mode == usual.stat().st_mode


@pytest.mark.parametrize(("command", "files"), [("evidence", 7), ("events", 7)])
def test_a_folder_that_is_written_again_holds_nothing_of_the_first(visit, tmp_path, command, files):
    flags = ("-o", folder := tmp_path / "out", *FLAGS[4 if command == "events" else 0 :])
    run(command, shutil.copy(visit, tmp_path / "bed\\room #1.mp4"), *flags)
    (folder / "notes.txt").write_text("mine")
    assert run(command, visit, *flags, "--overwrite").returncode == 0
    names = [path.name for path in folder.iterdir()]
    assert (len(names), "notes.txt" in names, "room" in "".join(names)) == (files + 1, True, False)


def test_an_earlier_result_that_is_now_the_input_stays(visit, tmp_path):
    hand_over(visit, tmp_path)
    original = only(tmp_path, "*.original.mp4")
    hand_over(original, tmp_path, start=1, overwrite=True)
    assert original.exists()


@on_posix
def test_what_a_killed_run_left_goes_and_a_running_one_is_left_alone(night, visit, tmp_path):
    with Running("evidence", night, "-o", tmp_path) as first:
        wait_until(lambda: list(tmp_path.glob("*/night*")))
        first.process.send_signal(signal.SIGSTOP)
        assert "Another run is writing" in run("evidence", visit, "-o", tmp_path, *FLAGS).stderr
    hand_over(visit, tmp_path)
    assert (len(list(tmp_path.rglob("*"))), list(tmp_path.rglob("night*"))) == (7, [])


@on_posix
def test_a_run_killed_as_it_moved_its_files_up_is_cleared_too(night, visit, tmp_path):
    program = """if True:
        import os, pathlib
        from rope_stream.cli import main
        move = pathlib.Path.replace
        def die_at_the_report(path, target):
            return os._exit(9) if path.name == "report.json" else move(path, target)
        pathlib.Path.replace = die_at_the_report
        main()
    """
    words = map(str, ("evidence", night, "-o", tmp_path, *FLAGS))
    assert subprocess.run([sys.executable, "-c", program, *words]).returncode == 9
    assert list(tmp_path.glob("night*"))
    hand_over(visit, tmp_path)
    assert (len(list(tmp_path.rglob("*"))), list(tmp_path.rglob("night*"))) == (7, [])


@pytest.mark.ffmpeg
def test_of_a_file_that_still_grows_all_is_made_from_the_same_bytes(visit, tmp_path):
    data = ffmpeg("-i {} -c copy {}", visit, tmp_path / "all.ts").read_bytes()
    (source := tmp_path / "in.ts").write_bytes(data[: len(data) // 376 * 188])

    def grow(done, total):
        with source.open("ab") as file:
            file.write(data[file.tell() :][:188])

    entry = hand_over(source, tmp_path / "out", grow, start=0, duration=None)
    copy = only(tmp_path / "out", "*.original.ts").read_bytes()
    assert (entry["input"]["bytes"], data.startswith(copy)) == (len(copy), True)
    assert (
        entry["input"]["sha256"] == entry["original"]["sha256"] == hashlib.sha256(copy).hexdigest()
    )
    assert len(list((tmp_path / "out").iterdir())) == 7


@pytest.mark.ffmpeg
@pytest.mark.parametrize("lack", ["its start", "its end"])
def test_what_only_the_enhanced_twin_holds_is_searched(night, tmp_path, lack):
    twin = ffmpeg("-i {} -c copy {}", night, tmp_path / "yard_20260131T000000Z.mkv")
    if lack == "its start":
        ffmpeg("-i {} -ss 9 {}", night, tmp_path / "yard_20260131T000009Z.original.mkv")
    else:
        data = twin.read_bytes()
        twin.with_suffix(".original.mkv").write_bytes(data[: len(data) // 2])
    events = find_events(tmp_path, jobs=1)
    assert {6, 20} <= {round(event.time.second + event.time.microsecond / 1e6) for event in events}
    assert spans(e for e in events if e.input == str(twin)) == [
        (6, 10) if lack == "its start" else (20, 24)
    ]


@on_posix
def test_the_folder_is_written_though_nobody_reads_the_table(visit, tmp_path):
    words = [*COMMAND, "events", visit, "-o", tmp_path / "found", *map(str, FLAGS[4:])]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, len(list((tmp_path / "found").glob("*.mp4")))) == (0, 2)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_name_that_the_output_cannot_spell_is_escaped(visit, tmp_path, encoding):
    done = run(
        "events", shutil.copy(visit, tmp_path / "夜.mp4"), env={"PYTHONIOENCODING": encoding}
    )
    assert (done.returncode, "\\u591c.mp4: 1 visit" in done.stdout) == (0, True)


@on_posix
def test_clips_that_cannot_be_written_are_still_counted_as_events(night, tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    done = run("events", night, "-o", tmp_path, "--jobs", 2, *FLAGS[4:], preexec_fn=limit_files)
    assert (done.returncode, "It lacks 2 visits" in done.stderr) == (1, True)
    page = (tmp_path / "index.html").read_text()
    assert ("too large for this disk" in page, "Error" in page) == (True, False)
