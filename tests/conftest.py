import gc
import importlib
import importlib.util
import itertools
import os
import pickle
import re
import shutil
import signal
import threading
from collections import defaultdict
from concurrent.futures import Future

import pytest
from hypothesis import HealthCheck, settings

from measuring.mediamtx import MediaServer, find_mediamtx
from measuring.rig import RtspCamera, has_rtsp_server, virtual_screen
from rope_stream import Settings
from rope_stream.backends.gpu_check import has_driver
from rope_stream.core.memory import freeze_gc
from rope_stream.jobs import running
from rope_stream.jobs.job import perform
from rope_stream.pipeline.chunks.enhancing import ChunkJob
from rope_stream.pipeline.real_time import warm_up
from tests.backends.cuda import stand_in
from tests.backends.cuda.emulation import plugged_in
from tests.support.nights import clock, crossing, write_night
from tests.support.numbers import make_numbered_clip
from tests.support.tools import ROOT, SHARED

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

ENDING_S = 2
"""A thread that has been told to stop may still be on its way out."""
HAS_CUPY = importlib.util.find_spec("cupy") is not None
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
GECKODRIVER = shutil.which("geckodriver") or shutil.which(
    ROOT / ".venv/geckodriver/bin/geckodriver"
)
NEEDS = {
    "browser": (shutil.which("chromedriver"), "needs Chromium and its driver"),
    "compiler": (shutil.which("g++"), "needs g++"),
    "cupy": (HAS_CUPY, "needs CuPy and NVRTC: the extra cuda12 or cuda13"),
    "ffmpeg": (shutil.which("ffmpeg") and shutil.which("ffprobe"), "needs ffmpeg and ffprobe"),
    "firefox": (FIREFOX and GECKODRIVER, "needs Firefox and geckodriver: see .ci/run"),
    "gpu": (HAS_CUPY and has_driver(), "needs an NVIDIA GPU and CuPy"),
    "mediamtx": (
        find_mediamtx() and shutil.which("ffmpeg") and shutil.which("openssl"),
        "needs mediamtx, ffmpeg and openssl: see .ci/run",
    ),
    "rtsp": (has_rtsp_server(), "needs GStreamer's RTSP server: see .ci/run"),
    "screen": (shutil.which("Xvfb") and shutil.which("xdotool"), "needs Xvfb and xdotool"),
    "systemd": (shutil.which("systemd-analyze"), "needs systemd-analyze"),
    "shared": ((SHARED / "data").is_dir(), "needs the evaluation data in ../shared"),
}


GPUS = [
    pytest.param("cuda-emulated", marks=pytest.mark.compiler),
    pytest.param("cuda-gpu", marks=pytest.mark.gpu),
]
USES_GPU = re.compile(r"def test\w+\([^)]*\b(backend|compiled|cupy|gpu_environment)\b|mark\.gpu")


def pytest_configure(config):
    if config.getoption("gpu") and not NEEDS["gpu"][0]:
        raise pytest.UsageError(f"--gpu {NEEDS['gpu'][1]}")
    for name, (_, reason) in NEEDS.items():
        config.addinivalue_line("markers", f"{name}: {reason}")
    config.addinivalue_line("markers", "evaluation: run only by scripts/evaluate --check")


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run every Nth case of each test")
    parser.addoption("--evaluation", action="store_true", help="also score the rest of the footage")
    parser.addoption("--gpu", action="store_true", help="run only the tests on a real GPU")


def pytest_ignore_collect(collection_path, config):
    """The other files import packages that a GPU's machine may lack."""
    if config.getoption("gpu") and collection_path.match("test_*.py"):
        return None if USES_GPU.search(collection_path.read_text("utf-8")) else True
    return None


def pytest_collection_modifyitems(config, items):
    if config.getoption("gpu"):
        items[:] = [item for item in items if item.get_closest_marker("gpu")]
    elif not NEEDS["gpu"][0]:
        items[:] = [item for item in items if "cuda-gpu" not in item.name]
    if not config.getoption("evaluation"):
        items[:] = [item for item in items if not item.get_closest_marker("evaluation")]
    cases = defaultdict(itertools.count)
    step = config.getoption("every")
    items[:] = [item for item in items if next(cases[item.path, item.originalname]) % step == 0]


def pytest_collection_finish():
    freeze_gc()  # Else each collection of garbage searches all that pytest has loaded.


def require(need):
    present, reason = NEEDS[need]
    if not present:
        is_required = need != "gpu" and os.environ.get("ROPE_STREAM_NO_SKIPS")
        (pytest.fail if is_required else pytest.skip)(reason)


def pytest_runtest_setup(item):
    for name in NEEDS:
        if item.get_closest_marker(name):
            require(name)


@pytest.fixture
def emulated(monkeypatch):
    """The stand-in for CuPy, plugged in."""
    require("compiler")
    with plugged_in() as cupy:
        yield cupy
        monkeypatch.undo()  # A test's own patches lie on top of the emulation's.


def _name_backend(request):
    if request.param == "cuda-emulated":
        request.getfixturevalue("emulated")
    return request.param.partition("-")[0]


@pytest.fixture(params=["numpy", "numba", *GPUS])
def backend(request):
    return _name_backend(request)


@pytest.fixture(params=["numba", *GPUS])
def compiled(request):
    """Each back end but the reference."""
    return _name_backend(request)


@pytest.fixture(params=GPUS)
def cupy(request):
    if request.param == "cuda-emulated":
        request.getfixturevalue("emulated")
    return importlib.import_module("cupy")


@pytest.fixture(params=GPUS)
def gpu_environment(request, tmp_path_factory):
    """The variables with which a command sees that GPU."""
    if request.param == "cuda-emulated":
        return stand_in.install(tmp_path_factory.mktemp("emulation"))
    return {"CUDA_VISIBLE_DEVICES": os.environ.get("CUDA_VISIBLE_DEVICES", "0")}


@pytest.fixture
def ctrl_c():
    """Presses it. A test run in the background would ignore it otherwise."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


class FakeClock:
    """Stands in for the `time` module. It moves when a test sets it, and by `tick_s` when read."""

    def __init__(self, tick_s):
        self.now_s, self._tick_s = 0.0, tick_s

    def monotonic(self):
        self.now_s += self._tick_s
        return self.now_s

    perf_counter = monotonic


@pytest.fixture
def fake_clock(monkeypatch):
    """Call it with the module that is to read the clock."""

    def install(module, tick_s=0.0):
        monkeypatch.setattr(module, "time", clock := FakeClock(tick_s))
        return clock

    return install


@pytest.fixture(autouse=True)
def _leaves_no_thread_behind():
    """All of ours have names that begin alike. Only the kernels' pool is meant to stay."""
    before = set(threading.enumerate())
    yield
    ours = [thread for thread in threading.enumerate() if thread.name.startswith("rope-stream")]
    pool = [thread for thread in ours if thread.name.startswith("rope-stream kernels")]
    left = set(ours) - set(pool) - before
    for thread in left:
        thread.join(ENDING_S)
    assert [thread.name for thread in left if thread.is_alive()] == []
    assert len(pool) < max(os.cpu_count(), 2)


@pytest.fixture(scope="session")
def numbered(tmp_path_factory):
    warm_up(Settings())
    return make_numbered_clip(tmp_path_factory.mktemp("camera") / "numbered.mkv", 90)


@pytest.fixture
def camera(numbered):
    require("rtsp")
    with RtspCamera(numbered) as running:
        yield running


@pytest.fixture
def screen():
    require("screen")
    with virtual_screen() as name:
        yield name


@pytest.fixture
def server(numbered, tmp_path_factory):
    """mediamtx, with the numbered clip as its camera `yard`."""
    require("mediamtx")
    with MediaServer(tmp_path_factory.mktemp("server"), {"yard": numbered}) as running:
        yield running


@pytest.fixture
def browser(tmp_path):
    require("browser")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in ("headless", "no-sandbox", "window-size=1280,800", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    # Chromium would otherwise call home.
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def firefox(tmp_path):
    require("firefox")
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location = FIREFOX
    options.add_argument("-headless")
    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(tmp_path),
        "browser.download.alwaysOpenPanel": False,
        "network.proxy.type": 0,
        "network.dns.disabled": True,  # Firefox would otherwise call home.
    }
    for name, value in preferences.items():
        options.set_preference(name, value)
    with webdriver.Firefox(options, webdriver.FirefoxService(GECKODRIVER)) as driver:
        driver.set_window_size(1280, 900)
        yield driver


class InThisProcess:
    """Saves the start of a worker where the planning is what is tested."""

    def __init__(self):
        self.chunks = []

    def submit(self, order):
        if isinstance(job := getattr(order.job.run, "__self__", None), ChunkJob):
            self.chunks.append(job.chunk.number)
        (future := Future()).set_result(pickle.loads(pickle.dumps(perform(order))))
        gc.freeze()  # As a worker does. Else each job would search the tests' objects for garbage.
        return future

    def watch(self):
        pass

    close = watch


@pytest.fixture
def in_this_process(monkeypatch):
    workers = InThisProcess()
    monkeypatch.setattr(running, "start_workers", lambda *_: workers)
    return workers


@pytest.fixture(scope="session")
def night(tmp_path_factory):
    """One visitor crosses low in the view from 6 to 10 s, and another high up from 20 to 24 s."""
    path = tmp_path_factory.mktemp("night") / "night.mp4"
    return write_night(path, 30, clock, crossing(6, 10), crossing(20, 24, top=40))
