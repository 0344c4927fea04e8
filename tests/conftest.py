import os
import shutil
import threading

import pytest
from hypothesis import HealthCheck, settings

from tests.support.tools import SHARED

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

NEEDS = {
    "ffmpeg": (shutil.which("ffmpeg") and shutil.which("ffprobe"), "needs ffmpeg and ffprobe"),
    "shared": ((SHARED / "data").is_dir(), "needs the evaluation data in ../shared"),
}


def pytest_configure(config):
    for name, (_, reason) in NEEDS.items():
        config.addinivalue_line("markers", f"{name}: {reason}")


def pytest_runtest_setup(item):
    for name, (present, reason) in NEEDS.items():
        if item.get_closest_marker(name) and not present:
            (pytest.fail if os.environ.get("ROPE_STREAM_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(params=["numpy", "numba"], scope="session")
def backend(request):
    return request.param


@pytest.fixture(autouse=True)
def _leaves_no_thread_behind():
    yield
    assert not [thread for thread in threading.enumerate() if thread.name == "rope-stream"]
