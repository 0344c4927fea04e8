"""The command itself, with real workers."""

import json
import signal

import numpy as np
import psutil
import pytest

from measuring.cluster import dask_cluster
from rope_stream import BackendError, enhance_video
from rope_stream.core.staging import Staging
from rope_stream.jobs.cluster import Cluster
from tests.batch.conftest import outputs
from tests.support.tools import Running, lumas, make_clip, run, wait_until

LOSSLESS = ("--crf", 0)
"""With AVX-512, lossy x264 varies from run to run."""
COUNT, FRAMES = 8, 60
NAMES = [f"{n}.mp4" for n in range(COUNT)]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Clips, with what a plain run makes of each in the folder `expected` beside them."""
    root = tmp_path_factory.mktemp("archive")
    for folder in ("night", "expected"):
        (root / folder).mkdir()
    for number, name in enumerate(NAMES):
        enhance_video(
            make_clip(root / "night" / name, FRAMES + number), root / "expected" / name, crf=0
        )
    return root / "night"


def assert_is_complete(out, night):
    assert outputs(out) == NAMES
    assert not list(out.glob(".rope-stream/*.tmp"))
    for name in NAMES:
        np.testing.assert_array_equal(lumas(out / name), lumas(night.parent / "expected" / name))


def is_half_done(out):
    return len(outputs(out)) >= 2


def test_a_bad_file_fails_alone_and_a_dry_run_only_tells(tmp_path):
    (night := tmp_path / "night").mkdir()
    make_clip(night / "good.ts")
    (night / "bad.mp4").write_text("not a video")
    (night / "notes.txt").touch()
    plan = run("enhance", night, "--dry-run")
    assert (
        plan.stdout.split()
        == f"new {night}/bad.mp4 -> bad.mp4 new {night}/good.ts -> good.mp4".split()
    )
    assert list(tmp_path.iterdir()) == [night]
    done = run("enhance", night, "--json", "--jobs", 1)
    assert done.returncode == 1
    assert [json.loads(line)["status"] for line in done.stdout.splitlines()] == ["failed", "ok"]
    assert "Passed over 1 file: 1 .txt" in done.stderr
    assert f"1 file failed:\n  {night}/bad.mp4 is not a video" in done.stderr
    assert outputs(tmp_path / "night.enhanced") == ["good.mp4"]


def test_after_a_kill_two_runs_at_once_do_the_rest_and_nothing_twice(night, tmp_path):
    with Running("enhance", night, "-o", tmp_path, *LOSSLESS, "--jobs", 2) as first:
        wait_until(lambda: is_half_done(tmp_path))
        workers = psutil.Process(first.process.pid).children()
        first.end(signal.SIGKILL)
    assert len(workers) == 2
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), 5)
    kept = set(outputs(tmp_path))
    arguments = ("enhance", night, "-o", tmp_path, *LOSSLESS, "--json", "--jobs", 1)
    with Running(*arguments) as one, Running(*arguments) as other:
        assert (one.end(), other.end()) == (0, 0)
        lines = one.process.stdout.readlines() + other.process.stdout.readlines()
    assert sorted(json.loads(line)["output"][-5:] for line in lines) == sorted(set(NAMES) - kept)
    assert_is_complete(tmp_path, night)


def test_a_worker_that_dies_costs_one_file_and_ctrl_c_leaves_no_litter(night, tmp_path):
    with Running("enhance", night, "-o", tmp_path, "--jobs", 1, "--json") as command:
        [worker] = wait_until(psutil.Process(command.process.pid).children)
        worker.kill()
        assert "worker died" in json.loads(command.process.stdout.readline())["error"]
        assert json.loads(command.process.stdout.readline())["status"] == "ok"
        assert command.end(signal.SIGINT) == 130
    assert "Traceback" not in command.said
    assert not list(tmp_path.glob(".rope-stream/*.tmp"))


def test_a_cluster_gives_the_same_pixels_though_a_worker_is_killed(night, tmp_path):
    out = tmp_path / "out"
    with dask_cluster(tmp_path) as (client, workers):
        address, victim = client.scheduler.address, psutil.Process(workers[0].pid)

        with Running("enhance", night, "-o", out, *LOSSLESS, "--scheduler", address) as command:
            wait_until(lambda: any(file.path.endswith(".tmp") for file in victim.open_files()))
            victim.kill()
            assert command.end() == 0
        assert "Traceback" not in command.said
        assert_is_complete(out, night)

        staging = Staging(out / "absent", tmp_path)
        with pytest.raises(BackendError, match="cannot write to"):
            Cluster(address, {}, staging, print)
        staging.folder.mkdir()
        with pytest.raises(BackendError, match=r"cannot see .*absent"):
            Cluster(address, {str(tmp_path / "absent"): 1}, staging, print)
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", 1 << 29))
        with pytest.raises(BackendError, match=r"only 512 MiB.*--memory-limit 0"):
            Cluster(address, {}, staging, print)
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", None))
        client.run(exec, "import importlib.metadata as m; m.version = lambda name: '0.0.1'", {})
        refused = run("enhance", night, "-o", tmp_path / "other", "--scheduler", address, "--quiet")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "version 0.0.1" in refused.stderr
    assert outputs(tmp_path / "other") == []
