"""From a dark clip to a good one in the browser."""

import shlex
import shutil
import signal
from urllib.request import Request

import cv2
import numpy as np
import pytest

from rope_stream.media.frames.display import Display
from rope_stream.media.frames.geometry import Geometry
from rope_stream.settings.presets import PRESETS
from tests.support.numbers import RATE, SHAPE, read_number, read_numbers
from tests.support.page import Page, fetch
from tests.support.tools import decode, lumas, make_clip, run, wait_until


@pytest.fixture
def page(numbered, tmp_path):
    (tmp_path / "clips").mkdir()
    # Lossless, since with AVX-512 lossy x264 varies from run to run.
    with Page(shutil.copy(numbered, tmp_path / "clips/it's dark.mkv"), "--crf", 0) as running:
        yield running
        assert running.end(signal.SIGINT) == 130
        assert "Traceback" not in running.said


def settled(page):
    wait_until(lambda: not page.ask("/position")["settling"])
    return cv2.imdecode(np.frombuffer(page.fetch("/snapshot.png")[1], "u1"), cv2.IMREAD_COLOR)


def shown_number(page):
    return read_number(settled(page)[..., 1])


def export(page):
    page.fetch("/export", b"")
    return wait_until(lambda: (state := page.ask("/export"))["state"] != "running" and state)


def test_seeking_and_stepping_land_on_the_right_frame(page):
    page.ask("/settings", paused=True, smoothing=0.1, denoise="off")
    for move, wanted in [
        ({"time": 20}, 20 * RATE),
        ({"step": 1}, 20 * RATE + 1),
        ({"step": -2}, 20 * RATE - 1),
        ({"time": 9999}, 90 * RATE - 1),
        ({"step": 1}, 90 * RATE - 1),
        ({"time": 0}, 0),
        ({"step": -1}, 0),
        ({"time": 60.03}, 60 * RATE),
    ]:
        page.ask("/position", **move)
        assert shown_number(page) == wanted
    for _ in range(3):
        page.ask("/position", step=1)
    assert shown_number(page) == 60 * RATE + 3
    page.ask("/settings", paused=False)
    wait_until(lambda: 60.5 < page.ask("/position")["time"] < 70)
    page.ask("/position", time=30)
    wait_until(lambda: 30 < page.ask("/position")["time"] < 40)
    page.ask("/position", time=9999)
    wait_until(lambda: page.ask("/position")["time"] < 10)


def test_wrong_requests_are_refused_in_one_line(page):
    for route, body in [
        ("/position", b'{"time": -1}'),
        ("/position", b'{"time": NaN}'),
        ("/position", b'{"step": 0.5}'),
        ("/part", b'{"start": 5, "end": 4}'),
        ("/part", b'{"start": "/etc"}'),
    ]:
        status, text = page.fetch(route, body)
        assert (status, text.count(b"\n")) == (400, 1)
    assert page.fetch("/export/file")[0] == 404
    assert {fetch(page.at(r)[:-1], b"{}")[0] for r in ("/position", "/part", "/export")} == {403}


def test_a_camera_cannot_be_sought_or_exported(camera):
    with Page(camera.address()) as page:
        assert {page.fetch(route, b"{}")[0] for route in ("/position", "/export")} == {409}
        assert page.read_state()["position"] is None


def test_a_paused_frame_looks_as_the_export_does(tmp_path):
    source = make_clip(tmp_path / "in.mkv", 40, codec="ffv1")
    with Page(source, "--codec", "ffv1") as page:
        page.ask("/settings", paused=True)
        page.ask("/part", start=0.4, end=1.24)
        page.ask("/position", time=1.2)
        page.ask("/settings", preset="surveillance", brightness=0.5)
        paused = settled(page)
        last = decode(tmp_path / export(page)["name"])[-1]
    geometry = Geometry((last.width, last.height))
    np.testing.assert_array_equal(paused, Display().render(last, geometry, geometry.size))


def test_an_export_replaces_nothing_and_equals_its_command(page, tmp_path):
    (earlier := tmp_path / "clips/it's dark.enhanced.mkv").write_text("precious")
    page.ask("/settings", strength=0.8, brightness=-0.5)
    page.ask("/part", start=2 + 1 / RATE, end=3)
    page.fetch("/export", b'{"output": "elsewhere.mkv"}')
    done = wait_until(lambda: (state := page.ask("/export"))["state"] == "done" and state)
    result = earlier.with_name(done["name"])
    assert (done["name"], earlier.read_text()) == ("it's dark_2.enhanced.mkv", "precious")
    assert read_numbers(result) == list(range(2 * RATE + 1, 3 * RATE))
    assert page.fetch("/export/file") == (200, result.read_bytes())
    exported = lumas(result)
    result.unlink()
    assert run(*shlex.split(done["command"])[1:]).returncode == 0
    np.testing.assert_array_equal(lumas(result), exported)


def test_a_cancelled_export_leaves_nothing(page, tmp_path):
    page.fetch("/export", b"")
    wait_until(lambda: page.ask("/export")["progress"] > 0)
    assert page.fetch("/export", b"")[0] == 409
    fetch(Request(page.at("/export"), method="DELETE"))
    wait_until(lambda: page.ask("/export")["state"] == "cancelled")
    assert len(list((tmp_path / "clips").iterdir())) == 1


def test_the_whole_way_in_a_browser(page, browser, tmp_path):
    from selenium.webdriver import ActionChains

    def find(selector):
        return browser.find_element("css selector", selector)

    def press(keys):
        ActionChains(browser).send_keys(keys).perform()

    browser.get(page.url)
    wait_until(lambda: find("#timeline").is_displayed(), 20)
    find("[value=webcam]").click()
    press(" ")
    wait_until(lambda: page.ask("/settings")["paused"], 10)
    assert find("#purpose").text == PRESETS["webcam"].purpose

    find("#timeline").click()
    wait_until(lambda: find("#clock").text.startswith(("0:44", "0:45")), 10)
    first = shown_number(page)
    find("#mark-start").click()
    find("#forward").click()
    press("..,")
    wait_until(lambda: shown_number(page) == first + 2, 10)
    wait_until(lambda: find("#status").text == "paused", 10)
    find("#mark-end").click()
    wait_until(lambda: page.ask("/position")["end"], 10)
    find("#export").click()
    wait_until(lambda: find("#download").is_displayed())
    assert "--preset webcam" in find("#command").text
    find("#download").click()
    [saved] = wait_until(lambda: list(tmp_path.glob("*.mkv")), 10)
    assert read_numbers(saved) == [first, first + 1, first + 2]

    for times in (1, 2, 4):
        find("#zoom").click()
        assert find("canvas").size["width"] == times * SHAPE[1]
    find("#zoom").click()
    sideways = {"width": 740, "height": 360, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", sideways)
    find("#full").click()
    wait_until(
        lambda: browser.execute_script("return document.fullscreenElement?.id") == "viewer", 10
    )
    assert 270 < find("canvas").size["height"] <= 360
    assert not browser.get_log("browser")
