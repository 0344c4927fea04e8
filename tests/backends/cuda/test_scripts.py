"""`scripts/gpu` and `scripts/benchmark --host-work`, rehearsed on the emulation."""

import os
import subprocess
import sys
import time
import zipfile

import psutil
import pytest

from measuring.gpu import kit
from measuring.gpu.jobs import find_largest_difference
from measuring.gpu.schedule import STEPS, run_limited
from measuring.host_work import time_host_work
from rope_stream.media.frames.planes import plane_arrays
from tests.support.scenes import scene, shoot, to_frame
from tests.support.tools import ROOT, make_clip, wait_until, write_frames

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the GPU's script is for Linux")


def run_script(*words, **env):
    command = [sys.executable, ROOT / "scripts/gpu", *map(str, words)]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


def read_table(text):
    rows = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| ")]
    return {name: cells for name, *cells in rows[1:]}


@pytest.mark.compiler
@pytest.mark.timeout(600)
def test_every_step_runs_on_the_emulation(tmp_path):
    clip, out = make_clip(tmp_path / "in.mp4"), tmp_path / "out"
    done = run_script("run", clip, "--emulated", "--out", out)
    assert done.returncode == 0, done.stderr + "".join(f.read_text() for f in out.iterdir())
    results = {name: cells[0] for name, cells in read_table(done.stdout).items()}
    assert results.pop("network") in ("ok", "skipped")  # PyTorch is no dependency.
    needing_hardware = dict.fromkeys(("sanitizer", "ncu", "nvdec"), "skipped")
    assert results == dict.fromkeys(STEPS.keys() - {"network"}, "ok") | needing_hardware
    assert len(list(out.iterdir())) <= 8
    assert sum(step.limit_s for step in STEPS.values()) < 9 * 60


@pytest.mark.compiler
def test_a_failed_step_does_not_stop_the_next_but_fails_the_run(tmp_path):
    (clip := tmp_path / "in.mp4").write_text("no video")
    done = run_script("run", clip, "--emulated", "--out", tmp_path, "--only", "kernels", "copies")
    results = {name: cells[0] for name, cells in read_table(done.stdout).items()}
    assert (done.returncode, results) == (1, {"kernels": "FAILED", "copies": "ok"})


def test_a_step_that_hangs_is_ended_with_what_it_started():
    started = time.monotonic()
    result, said = run_limited(["sh", "-c", "sleep 60 & echo $!; wait"], dict(os.environ), 1)
    assert (result, time.monotonic() - started < 50) == ("OUT OF TIME", True)

    def has_ended():
        try:
            return psutil.Process(int(said)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, 10)


def test_one_wrong_sample_in_a_later_frame_is_found(tmp_path):
    frames = [to_frame(shoot(scene(colour=True), seed=n)) for n in range(3)]
    first = write_frames(tmp_path / "a.mkv", frames)
    plane_arrays(frames[2])[2][30, 70] += 2
    second = write_frames(tmp_path / "b.mkv", frames)
    assert (find_largest_difference(first, first), find_largest_difference(first, second)) == (0, 2)


def test_a_kit_holds_wheels_and_clips_and_stays_as_it_was_if_the_next_is_too_large(tmp_path):
    for name in kit.PACKED:
        stem = f"{name.replace('-', '_')}-18.9"
        with zipfile.ZipFile(tmp_path / f"{stem}-py3-none-any.whl", "w") as wheel:
            fields = f"Metadata-Version: 2.1\nName: {name}\nVersion: 18.9\n"
            wheel.writestr(f"{stem}.dist-info/METADATA", fields)
            wheel.writestr(f"{stem}.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(tmp_path)}
    clips = [make_clip(tmp_path / name, frames=1) for name in ("z.mp4", "a.mp4")]
    assert run_script("pack", *clips, "--kit", tmp_path / "kit", **offline).returncode == 0
    os.truncate(clips[0], kit.MAX_BYTES)
    refusal = run_script("pack", clips[0], "--kit", tmp_path / "kit", **offline)
    assert (refusal.returncode, refusal.stderr.endswith("shorter clips.\n")) == (1, True)
    assert [clip.name for clip in kit.list_clips(tmp_path / "kit")] == ["00-z.mp4", "01-a.mp4"]
    assert len(list(tmp_path.glob("kit/wheels/*.whl"))) == len(kit.PACKED)


@pytest.mark.compiler
def test_the_hosts_work_is_timed_and_its_traffic_counted(tmp_path, capsys):
    time_host_work(make_clip(tmp_path / "in.mp4", frames=12), 4)
    rows = read_table(capsys.readouterr().out)
    assert list(rows) == ["as it is", "moving and noisy"]
    for ms, share, launches, waits, up_kb, down_kb in (map(float, row) for row in rows.values()):
        assert min(ms, share, up_kb, down_kb) > 0
        assert (10 < launches <= 60, waits) == (True, 1)
