import shutil

import pytest

from measuring.mediamtx import MediaServer
from measuring.rig import RtspCamera, virtual_screen
from rope_stream import Settings
from rope_stream.pipeline.realtime import warm_up
from tests.conftest import FIREFOX, GECKODRIVER, require
from tests.support.numbers import make_numbered_clip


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
