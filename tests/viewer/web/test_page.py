import json
import re
import shutil
import signal
import socket
import tomllib
from urllib.parse import urlsplit
from urllib.request import Request

import av
import cv2
import numpy as np
import psutil
import pytest
from selenium import webdriver

from rope_stream import enhance_video
from tests.support.numbers import RATE, SHAPE, read_number, read_numbers
from tests.support.page import Page, fetch
from tests.support.tools import decode, run, wait_until

NAME = "<img src=x onerror=alert(1)>&.mkv"
ROUTES = (
    "/",
    "/live",
    "/stream.mjpg",
    "/snapshot.png",
    "/snapshot.jpg",
    "/config.toml",
    "/settings",
    "/other",
    "/status",
    "/metrics",
)


@pytest.fixture(scope="module")
def page(numbered, tmp_path_factory):
    with Page(shutil.copy(numbered, tmp_path_factory.mktemp("page") / NAME)) as running:
        yield running
        assert running.end(signal.SIGINT) == 130
        assert "Traceback" not in running.said


def test_it_listens_on_loopback_and_every_route_needs_the_token(page):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{24}", page.url)
    sockets = psutil.Process(page.process.pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    for route in ROUTES:
        right = page.at(route)
        for wrong in (right.partition("?")[0], right[:-1], right + "%ff%C3%A4", right[:-24]):
            assert fetch(wrong)[0] == fetch(wrong, b'{"strength": 0}')[0] == 403
    assert json.loads(page.fetch("/settings")[1])["strength"] > 0


def test_a_jpeg_snapshot_is_served_to_a_bearer_of_the_token(page):
    address, _, token = page.at("/snapshot.jpg").partition("?token=")
    status, jpeg = fetch(Request(address, headers={"Authorization": f"Bearer {token}"}))
    assert (status, jpeg[:2]) == (200, b"\xff\xd8")
    assert cv2.imdecode(np.frombuffer(jpeg, "u1"), 0).shape == SHAPE
    for wrong in (f"Basic {token}", f"Bearer {token}x", "Bearer", "Bearer \xe4"):
        assert fetch(Request(address, headers={"Authorization": wrong}))[0] == 403


@pytest.mark.parametrize(
    "body", [b"", b"[]", b"\xff", b'{"strength": 7}', b'{"codec": "av1"}', b'{"paused": 1}']
)
def test_a_wrong_change_is_refused_in_one_line(page, body):
    status, text = page.fetch("/settings", body)
    assert (status, text.count(b"\n")) == (400, 1)


def test_a_port_that_is_taken_is_refused(page, numbered):
    done = run("preview", numbered, "--web", "--port", urlsplit(page.url).port)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "in use" in done.stderr


def test_a_stalled_viewer_holds_up_neither_another_nor_the_recording(camera, tmp_path):
    # With light work, so that a busy machine keeps up.
    arguments = camera.address(), "-o", tmp_path / "out.mkv", "--preset", "paper"
    with Page(*arguments) as page, socket.socket() as stalled:
        stream = urlsplit(page.at("/stream.mjpg"))
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect((stream.hostname, stream.port))
        stalled.sendall(f"GET {stream.path}?{stream.query} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        numbers = []
        with av.open(stream.geturl(), timeout=30) as player:
            for _, frame in zip(range(5 * RATE), player.decode(video=0), strict=False):
                picture = frame.to_ndarray(format="gray")
                numbers.append(read_number(picture))
        assert picture.shape == SHAPE
        assert picture[16:, :40].mean() > 50
        assert numbers[-1] - numbers[0] < 1.3 * len(numbers)
        assert b"s3" not in page.fetch("/config.toml")[1]
        assert page.end(signal.SIGTERM) == 143
    assert set(read_numbers(tmp_path / "out.mkv")) >= set(numbers)


def test_an_mjpeg_source_is_timed_by_its_arrival(page, tmp_path):
    enhance_video(page.at("/stream.mjpg"), tmp_path / "out.mp4", frames=2 * RATE, strength=0)
    numbers, frames = read_numbers(tmp_path / "out.mp4"), decode(tmp_path / "out.mp4")
    sent_s = (numbers[-1] - numbers[0]) / RATE
    assert frames[-1].time - frames[0].time == pytest.approx(sent_s, abs=0.4)


@pytest.mark.browser
def test_the_pages_controls_work_in_a_browser_and_fit_a_phone(page, browser, tmp_path):
    def find(selector):
        return browser.find_element("css selector", selector)

    def look():
        return cv2.imdecode(np.frombuffer(find("canvas").screenshot_as_png, "u1"), cv2.IMREAD_COLOR)

    def lit_share():
        picture = look()
        band = picture[len(picture) // 4 : len(picture) * 2 // 5].max(axis=2)
        return (np.median(band, axis=0) > 45).mean()

    def becomes(**wanted):
        wait_until(lambda: json.loads(page.fetch("/settings")[1]).items() >= wanted.items(), 10)

    browser.get(page.url)
    assert not find("#dropped").is_displayed()
    find("#more summary").click()
    wait_until(lambda: int(find("#fps").text) > 0 and 0.4 < lit_share() < 0.55, 20)
    assert find("#name").text == NAME
    assert not browser.find_elements("css selector", "img")
    assert len(find("#curve").get_attribute("points").split()) == 86

    webdriver.ActionChains(browser).drag_and_drop_by_offset(find(".handle"), -400, 0).perform()
    wait_until(lambda: lit_share() > 0.7, 10)
    find("#pause").click()
    becomes(paused=True)
    find("#strength").send_keys(webdriver.Keys.HOME)
    wait_until(lambda: lit_share() < 0.05, 10)
    find("#strength").send_keys(webdriver.Keys.END, webdriver.Keys.LEFT)
    find("[value=webcam]").click()
    find("[value=amount]").click()
    becomes(strength=0.95, preset="webcam", smoothing=1, denoise=0.5)
    find("body").send_keys("d", "p")
    becomes(denoise="off", preset="paper")
    find("[value=surveillance]").click()
    find("#pause").click()
    becomes(paused=False, preset="surveillance")

    find("#balancing [value=auto]").click()
    find("#local").send_keys(webdriver.Keys.HOME)
    find("#brightness").send_keys(webdriver.Keys.END)
    becomes(white_balance="auto", local=0, brightness=2)
    wait_until(lambda: find("#brightness-value").text == "+2 stops", 10)
    find("body").send_keys("-")
    becomes(brightness=1.75)

    find("#config").click()
    find("#snapshot").click()
    [config] = wait_until(lambda: list(tmp_path.glob("*.toml")), 10)
    assert (
        tomllib.loads(config.read_text()).items()
        >= {"preset": "surveillance", "strength": 0.95}.items()
    )
    [snapshot] = wait_until(lambda: list(tmp_path.glob("*.png")), 10)
    assert cv2.imread(snapshot).shape[:2] == SHAPE

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert find("canvas").size["width"] == 360
    assert not browser.get_log("browser")
