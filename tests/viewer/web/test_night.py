"""A folder, or several files, on the page."""

import io
import zipfile
from urllib.parse import urlencode

import pytest
from PIL import Image

from tests.support.cards import write_card
from tests.support.nights import RATE, crossing
from tests.support.page import fetch
from tests.support.scenes import scene, shoot
from tests.support.tools import decode, wait_until
from tests.viewer.web.test_opening import save, start, stored


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night") / "card"
    [first, *_] = write_card(folder / "DCIM", range(5), crossing(3, 12), crossing(21, 24))
    for path in (folder / "a.png", folder / "b.png", first.with_suffix(".jpg")):
        Image.fromarray(shoot(scene(colour=True))).save(path)
    return folder


def test_from_a_card_to_a_clip_of_the_visitor_in_three_actions(card, browser, tmp_path):
    def find(selector):
        return browser.find_element("css selector", selector)

    def count(selector):
        return len(browser.find_elements("css selector", selector))

    with start(tmp_path) as page:
        browser.get(page.url)
        wait_until(lambda: find("#chooser").is_displayed())
        find("#folder").send_keys(str(card))
        wait_until(lambda: count("#events canvas[width='192']") == 2, 30)
        assert (count("#visit-bars div"), count("#photographs button")) == (2, 2)
        find("#events button").click()
        wait_until(
            lambda: "2 more clips" in find("#name").text and find("#status").text == "paused"
        )
        assert (find("#views [aria-pressed='true']").text, count("#shots button") > 2) == (
            "After",
            True,
        )
        find("#share").click()
        [saved] = wait_until(lambda: [p for p in tmp_path.glob("*.mp4") if p.stat().st_size], 30)
        assert len(decode(saved)) / RATE == pytest.approx(13, abs=0.5)

        find("#next-event").click()
        wait_until(lambda: find("#name").text.startswith("20260131_031515"))
        assert not browser.get_log("browser")


def test_a_named_folder_gives_its_clips_its_visits_and_all_its_photographs(card, tmp_path):
    with start(tmp_path, card) as page:
        wait_until(lambda: page.ask("/open")["night"] and page.ask("/events")["state"] == "done")
        assert page.ask("/night")["title"] == "5 clips and 2 photographs"
        assert [visit["label"][11:] for visit in page.ask("/events")["events"]] == [
            "03:15:03",
            "03:15:21",
        ]
        page.ask("/settings", brightness=1)
        assert page.ask("/open", photograph=1)["name"] == "b.png"
        assert page.ask("/settings")["brightness"] == 1
        with zipfile.ZipFile(io.BytesIO(save(page, kind="photographs")[1])) as archive:
            assert archive.namelist() == [f"photographs/{n}.enhanced.png" for n in "ab"]
        assert page.ask("/open", clip=3, time=1)["name"] == "20260131_031515.mp4"
        for body in (
            b'{"clip": 5, "time": 0}',
            b'{"clip": 0, "time": -1}',
            b'{"photograph": true}',
        ):
            assert page.fetch("/open", body)[0] == 400
        assert {fetch(page.at(route)[:-1])[0] for route in ("/night", "/photograph.jpg")} == {403}


def test_of_several_dropped_files_none_is_ignored_in_silence(card, tmp_path):
    def send(name, data, number, count):
        facts = urlencode({"name": name, "number": number, "count": count})
        return fetch(f"{page.at('/upload')}&{facts}", data)[0]

    clip = next(card.glob("*/*.mp4")).read_bytes()
    with start(tmp_path) as page:
        assert [send("given up.mp4", clip, 1, 3), send("late.mp4", clip, 3, 3)] == [200, 409]
        files = [("a.mp4", clip), ("b.mp4", b"ffconcat version 1.0\nfile a.mp4\n"), ("a.mp4", clip)]
        assert [send(*file, number, 3) for number, file in enumerate(files, 1)] == [200] * 3
        assert stored(tmp_path) == ["a.mp4", "a_2.mp4"]
        assert page.ask("/events")["notice"].startswith("b.mp4 is not a video")
        assert send("c.mp4", clip, 1, 1) == 200
        assert (stored(tmp_path), page.ask("/open")["night"]) == (["c.mp4"], None)
