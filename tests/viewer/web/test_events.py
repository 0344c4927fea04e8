"""Events, a region and evidence on the page."""

import json
import zipfile

import cv2
import pytest

from tests.support.nights import SHAPE, clock, crossing, write_night
from tests.support.page import Page, fetch
from tests.support.tools import decode, wait_until
from tests.viewer.web.test_editing import export, settled


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("night") / "yard.mp4"
    with Page(write_night(path, 24, clock, crossing(6, 10), crossing(16, 20))) as running:
        running.folder = path.parent
        yield running


def test_a_region_is_shown_and_exported(page):
    page.ask("/settings", paused=True)
    page.ask("/position", time=8)
    assert page.ask("/crop", region=[100, 80, 120, 72]) == {"region": [100, 80, 120, 72]}
    assert settled(page).shape[:2] == (72, 120)
    assert page.headers("/snapshot.png").get_filename() == "yard_0m08.00s.png"
    page.ask("/part", start=7, end=9)
    assert decode(page.folder / export(page)["name"])[0].width == 120
    page.ask("/settings", paused=False)
    wait_until(lambda: page.ask("/position")["time"] > 8.3)
    assert page.read_state()["size"] == [120, 72]
    page.ask("/crop", region=None)
    wait_until(lambda: page.read_state()["size"] == list(SHAPE[::-1]))


def test_wrong_requests_are_refused_in_one_line(page):
    for route, body in [
        ("/crop", b'{"region": [300, 0, 50, 50]}'),
        ("/crop", b'{"region": "all"}'),
        ("/crop", b"{}"),
        ("/export", b'{"kind": ["other"]}'),
    ]:
        status, text = page.fetch(route, body)
        assert (status, text.count(b"\n")) == (400, 1)
    assert fetch(page.at("/event.jpg") + "&number=99")[0] == 404
    assert {fetch(page.at(route)[:-1])[0] for route in ("/crop", "/events", "/event.jpg")} == {403}


def test_from_an_event_to_evidence_in_a_browser(page, browser, tmp_path):
    from selenium.webdriver import ActionChains

    def find(selector):
        return browser.find_element("css selector", selector)

    def is_at(event):
        position = page.ask("/position")
        marks = position["start"] < event["start"] < event["end"] < (position["end"] or 0)
        return marks and position["time"] == pytest.approx(event["best"], abs=0.01)

    browser.get(page.url)
    wait_until(lambda: page.ask("/events")["state"] == "done")
    first, second = page.ask("/events")["events"]
    thumbnails = "#events canvas[width='192']"
    wait_until(lambda: len(browser.find_elements("css selector", thumbnails)) == 2, 20)
    find("#events button:last-child").click()
    wait_until(lambda: is_at(second) and find("#clock").text.startswith("0:1"), 10)
    wait_until(lambda: find("#status").text == "paused", 10)
    ActionChains(browser).send_keys("b").perform()
    wait_until(lambda: is_at(first) and find("#clock").text.startswith("0:0"), 10)

    find("#draw").click()
    ActionChains(browser).drag_and_drop_by_offset(find("#drawing"), 200, 150).perform()
    x, y, width, height = wait_until(lambda: page.read_state()["region"], 10)
    assert (x, y) == pytest.approx((160, 90), abs=2)
    find("#evidence").click()
    wait_until(lambda: ".zip" in find("#download").text)
    find("#download").click()
    [saved] = wait_until(lambda: [path for path in tmp_path.glob("*.zip") if path.stat().st_size])
    with zipfile.ZipFile(saved) as archive:
        archive.extractall(tmp_path)
    [report], [still] = tmp_path.glob("*/report.json"), tmp_path.glob("*/*.enhanced.png")
    assert json.loads(report.read_text())["files"][0]["stills"]["time"] == first["best"]
    assert cv2.imread(still).shape[:2] == (height, width)
    assert not browser.get_log("browser")
