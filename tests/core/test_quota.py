import math

import pytest

from rope_stream import Settings
from rope_stream.core import quota
from rope_stream.jobs import local

GB = 1 << 30


@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({}, 16, math.inf),
        ({"cpu.max": "max 100000", "memory.max": "max"}, 16, math.inf),
        ({"a/b/cpu.max": "400000 100000", "a/cpu.max": "250000 100000"}, 3, math.inf),
        ({"memory.max": 2 * GB}, 16, 2 * GB),
        ({"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}, 1, math.inf),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 16, math.inf),
    ],
)
def test_a_containers_limits_bound_the_jobs(tmp_path, monkeypatch, files, cores, memory):
    for name, text in (files | {"own": "0::/a/b\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    monkeypatch.setattr(quota, "CGROUPS", tmp_path)
    monkeypatch.setattr(quota, "OWN_CGROUP", tmp_path / "own")
    monkeypatch.setattr(quota.os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert (quota.count_cores(), quota.find_memory_limit()) == (cores, memory)
    assert local.choose_jobs(Settings()) <= min(cores, memory / GB)
    assert local.choose_jobs(Settings(codec="h264_nvenc")) <= local.NVENC_JOBS
