import errno
import re
import signal
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

import av
import numpy as np
import pytest

from measuring.rig import PASSWORD, RtspCamera
from rope_stream.recorder import rotation
from rope_stream.recorder.recorder import Recorder
from rope_stream.settings.cameras import choose_cameras
from tests.support.numbers import RATE, make_numbered_clip, read_numbers
from tests.support.tools import Running, lumas, make_with_sound, run, wait_until


def segments(folder, camera="*"):
    return sorted(folder.glob(f"{camera}_*.mkv"))


def sound_of(*paths):
    parts = []
    for path in paths:
        with av.open(path) as container:
            parts += [frame.to_ndarray().ravel() for frame in container.decode(audio=0)]
    return np.concatenate(parts).astype(float)


def is_unbroken(numbers):
    return numbers == list(range(numbers[0], numbers[-1] + 1))


def assert_keeps_the_secret(said, folder):
    written = b"".join(bytes(path) + path.read_bytes() for path in segments(folder))
    for piece in (PASSWORD, quote(PASSWORD, safe=""), PASSWORD[3:8]):
        assert piece not in said
        assert piece.encode() not in written
    assert "Traceback" not in said


def test_segments_join_without_a_lost_frame_or_sample_and_outlive_a_kill(camera, tmp_path):
    with Running("record", camera.address(), "-o", tmp_path, "--segment", "2s") as recorder:
        camera.wait_for_client()
        began, began_utc = time.monotonic(), datetime.now(UTC)
        recorder.hear("Wrote", 3)
        time.sleep(0.4)
        recorder.end(signal.SIGKILL)
        sent_s = time.monotonic() - began
    files = segments(tmp_path)
    assert sorted(tmp_path.iterdir()) == files
    numbers = read_numbers(*files)
    assert is_unbroken(numbers)
    assert numbers[-1] / RATE >= sent_s - 2
    assert [len(read_numbers(file)) for file in files[1:3]] == [2 * RATE] * 2
    assert lumas(files[1])[:, 16:].mean() > 70

    tone = sound_of(*files[:3])
    assert len(tone) == pytest.approx(6 * 8000, abs=2000)
    # A sine follows from its last two samples, unless some are missing.
    surprise = tone[2:] - 2 * np.cos(2 * np.pi * 440 / 8000) * tone[1:-1] + tone[:-2]
    assert np.abs(surprise).max() < 0.1 * np.abs(tone).max()

    named = datetime.strptime(files[2].stem.rpartition("_")[2], "%Y%m%dT%H%M%S%z")
    assert (named - began_utc).total_seconds() == pytest.approx(4, abs=2)
    assert_keeps_the_secret(recorder.said, tmp_path)


def test_it_recovers_from_a_kill_and_from_a_freeze_and_logs_each_gap(camera, tmp_path):
    secret = {"ROPE_STREAM_PASSWORD": PASSWORD}
    with Running("record", camera.address(None), "-o", tmp_path, env=secret) as recorder:
        for count, (fail, correct) in enumerate(
            [(camera.kill, camera.start), (camera.freeze, camera.thaw)], 1
        ):
            wait_until(lambda: len(segments(tmp_path)) == count)  # noqa: B023
            fail()
            recorder.hear("Lost", count)
            time.sleep(2)
            correct()
            wait_until(lambda: len(segments(tmp_path)) > count, timeout_s=10)  # noqa: B023
        assert recorder.end(signal.SIGTERM) == 143
    gaps = [float(seconds) for seconds in re.findall(r"gap of (\S+) s from 20", recorder.said)]
    assert len(gaps) == 2
    assert min(gaps[0] - 2, gaps[1] - 7) > 0
    assert all(is_unbroken(read_numbers(file)) for file in segments(tmp_path))
    assert_keeps_the_secret(recorder.said, tmp_path)


def test_one_cameras_failure_does_not_touch_the_others(camera, numbered, tmp_path):
    with RtspCamera(numbered) as other:
        (config := tmp_path / "cameras.toml").write_text(f"""
            segment = "1s"
            cameras.yard.source = "{camera.address(None)}"
            cameras.yard.password_env = "YARD"
            cameras.yard.strength = 0
            cameras.locked.source = "{camera.address(PASSWORD + "!")}"
            cameras.shed.source = "{other.address()}"
            cameras.absent.source = "{tmp_path}/absent.mp4"
        """)
        with Running(
            "record", "--config", config, "-o", tmp_path, env={"YARD": PASSWORD}
        ) as recorder:
            recorder.hear("shed: Wrote")
            other.kill()
            recorder.hear("shed: Cannot open")
            recorder.hear("yard: Wrote", len(segments(tmp_path, "yard")) + 1)
            assert recorder.end(signal.SIGINT) == 130
    assert is_unbroken(read_numbers(*segments(tmp_path, "yard")))
    assert (
        lumas(segments(tmp_path, "yard")[0]).mean()
        < lumas(segments(tmp_path, "shed")[0]).mean() / 1.5
    )
    assert len(re.findall("locked: Stopped.*refused the user name or password", recorder.said)) == 1
    assert "absent.mp4 does not exist" in recorder.said
    assert_keeps_the_secret(recorder.said, tmp_path)


def test_a_refused_password_is_not_tried_again(camera, tmp_path):
    done = run("record", camera.address("x" + PASSWORD), "-o", tmp_path, "--quiet")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert_keeps_the_secret(done.stderr, tmp_path)


def record(source, folder, said, **options):
    return Recorder(choose_cameras([str(source)], None, **options), folder, said.append)


def test_a_full_disk_is_said_once_and_recording_goes_on_when_there_is_room(
    camera, tmp_path, monkeypatch
):
    said, is_full, open_file = [], threading.Event(), Path.open
    refusals = []

    class Disk:
        def __init__(self, file):
            self._file = file

        def __getattr__(self, name):
            return getattr(self._file, name)

        def write(self, data):
            if is_full.is_set():
                refusals.append(self)
                raise OSError(errno.ENOSPC, "No space left on device")
            return self._file.write(data)

    def open_on_disk(path, mode="r", **keywords):
        file = open_file(path, mode, **keywords)
        return Disk(file) if mode == "r+b" else file

    monkeypatch.setattr(Path, "open", open_on_disk)
    monkeypatch.setattr(rotation, "RETRY_S", 0.2)
    recorder = record(camera.address(), tmp_path, said)
    (thread := threading.Thread(target=recorder.run)).start()
    try:
        [first] = wait_until(lambda: segments(tmp_path))
        time.sleep(0.2)
        is_full.set()
        wait_until(lambda: len(refusals) >= 3)
        is_full.clear()
        wait_until(lambda: any("Recording again" in line for line in said))
    finally:
        recorder.stop()
        thread.join()
    assert sum("disk is full" in line for line in said) == 1
    assert segments(tmp_path)[0] == first
    assert [is_unbroken(read_numbers(file)) for file in segments(tmp_path)] == [True, True]


def test_a_file_is_cut_whole_and_no_recording_is_replaced(tmp_path, monkeypatch):
    source, folder = make_numbered_clip(tmp_path / "in.mkv", 4), tmp_path / "new" / "folder"
    monkeypatch.setattr(time, "time", lambda: 1e9)
    record(source, folder, [], segment=1.5).run()
    before = {path: path.read_bytes() for path in segments(folder)}
    assert [path.name for path in before] == [f"in_20010909T0146{s}Z.mkv" for s in (40, 41, 43)]
    assert read_numbers(*before) == list(range(4 * RATE))
    record(source, folder, [], segment=1.5).run()
    assert len(segments(folder)) == 6
    assert before == {path: Path(path).read_bytes() for path in before}


@pytest.mark.ffmpeg
@pytest.mark.parametrize("codec", ["aac", "pcm_alaw"])
def test_a_files_sound_is_shared_out_among_the_segments(tmp_path, codec):
    source = make_with_sound(tmp_path / "in.mov", f"-c:a {codec}", seconds=3)
    record(source, tmp_path, [], segment=1).run()
    assert len(segments(tmp_path)) == 3
    assert len(sound_of(*segments(tmp_path))) == pytest.approx(len(sound_of(source)), abs=1024)
