"""`record --web`, and how both servers tell of an outage."""

import json
import shutil
import signal
from datetime import UTC, datetime
from urllib.request import ProxyHandler, build_opener

import cv2
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from rope_stream import enhance_video
from tests.support.numbers import RATE, SHAPE, read_number
from tests.support.page import Page, fetch
from tests.support.tools import SAME_PICTURE, lumas, run, wait_until

ROUTES = ("/", "/status", "/metrics", "/cameras/yard/stream.mjpg", "/cameras/yard/snapshot.png")


def grey(data):
    return cv2.imdecode(np.frombuffer(data, "u1"), cv2.IMREAD_GRAYSCALE)


def first_part(url):
    """The headers and the picture of an MJPEG stream's first part."""
    with build_opener(ProxyHandler({})).open(url, timeout=30) as stream:
        lines = list(iter(stream.readline, b"\r\n"))[1:]
        headers = dict(line.decode().strip().split(": ") for line in lines)
        return headers, grey(stream.read(int(headers["Content-Length"])))


def metrics(page):
    families = text_string_to_metric_families(page.fetch("/metrics")[1].decode())
    return {(s.name, s.labels.get("camera")): s.value for f in families for s in f.samples}


@pytest.fixture
def grid(server, camera, tmp_path):
    (config := tmp_path / "cameras.toml").write_text(f"""
        cameras.yard.source = "{server.address("yard")}"
        cameras."back door".source = "{camera.address()}"
    """)
    with Page("--config", config, "-o", tmp_path / "out", command="record") as page:
        wait_until(lambda: page.health() == (200, b""))
        yield page
        assert page.end(signal.SIGTERM) == 143
        assert "Traceback" not in page.said


def test_the_routes_follow_an_outage_of_one_camera_and_of_the_disk(grid, server, tmp_path):
    assert {fetch(grid.at(route)[:-1])[0] for route in ROUTES} == {403}
    assert grid.fetch("/cameras/shed/snapshot.png")[0] == 404
    assert json.loads(grid.fetch("/status")[1])["version"] == 1
    wait_until(lambda: grid.camera("yard")["fps"] == pytest.approx(RATE, rel=0.2))
    assert (
        datetime.now(UTC) - datetime.fromisoformat(grid.camera("yard")["last_frame"])
    ).seconds < 3
    headers, lit = first_part(grid.at("/cameras/yard/stream.mjpg"))
    assert ("X-Stale" in headers, lit.shape) == (False, SHAPE)

    server.kill()
    wait_until(lambda: grid.camera("yard")["state"] == "reconnecting", 3)
    assert (grid.health(), grid.fetch("/cameras/yard/snapshot.png")[0]) == ((503, b""), 503)
    headers, dimmed = first_part(grid.at("/cameras/yard/stream.mjpg"))
    assert (headers["X-Stale"], np.median(dimmed) < np.median(lit) / 2) == ("true", True)
    assert grey(grid.fetch("/cameras/back%20door/snapshot.png")[1]).shape == SHAPE
    assert [metrics(grid)["rope_stream_up", name] for name in ("yard", "back door")] == [0, 1]

    server.start()
    wait_until(lambda: grid.health()[0] == 200)
    assert (
        grid.camera("yard")["reconnects"]
        == metrics(grid)["rope_stream_reconnects_total", "yard"]
        == 1
    )
    (tmp_path / "out").rename(tmp_path / "unplugged")
    (tmp_path / "out").touch()
    wait_until(lambda: metrics(grid)["rope_stream_disk_ok", None] == 0, 5)
    assert grid.health()[0] == 503


def test_a_dead_restream_shows_everywhere(server, camera, tmp_path, browser):
    def badge():
        return [found.text for found in browser.find_elements("css selector", "section .badge")]

    (config := tmp_path / "cameras.toml").write_text(f"""
        cameras.yard.source = "{camera.address()}"
        cameras.yard.restream = "{server.address("yard-bright")}"
    """)
    with Page("--config", config, "-o", tmp_path / "out", command="record") as page:
        wait_until(lambda: page.health()[0] == 200)
        found = metrics(page)
        assert (page.camera("yard")["restream"], found["rope_stream_restream_up", "yard"]) == (
            "up",
            1,
        )
        assert page.camera("yard")["work"] in ("full", "no_motion", "no_denoising")
        assert ("rope_stream_work_shed", "yard") in found
        assert found["rope_stream_disk_free_bytes", None] > 0
        server.kill()
        wait_until(lambda: page.health()[0] == 503)
        assert (page.camera("yard")["state"], page.camera("yard")["restream"]) == ("live", "down")
        assert metrics(page)["rope_stream_restream_up", "yard"] == 0
        browser.get(page.url)
        wait_until(lambda: badge() == ["restream down"])


def test_cameras_that_all_restream_need_no_folder(server, camera, tmp_path):
    (config := tmp_path / "cameras.toml").write_text(f"""
        cameras.yard.source = "{camera.address()}"
        cameras.yard.restream = "{server.address("yard-bright")}"
    """)
    with Page("--config", config, command="record", cwd=tmp_path) as page:
        wait_until(lambda: page.health()[0] == 200)
        assert page.headers("/cameras/yard/snapshot.jpg").get_content_type() == "image/jpeg"
        seen = enhance_video(
            server.address("yard-bright"), tmp_path / "seen.mkv", frames=3, **SAME_PICTURE
        )
    assert lumas(seen.output)[:, 16:].mean() > 50
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cameras.toml", "seen.mkv"]
    config.write_text(config.read_text() + 'cameras.gate.source = "0"')
    done = run("record", "--config", config)
    assert (done.returncode, done.stderr.split(",")[0]) == (2, "gate has no restream")


def test_the_grid_shows_each_camera_and_its_state_and_fits_a_phone(grid, server, browser):
    def texts(selector):
        return [found.text for found in browser.find_elements("css selector", selector)]

    def halves():
        picture = grey(browser.find_element("css selector", "canvas").screenshot_as_png)
        return [np.median(half) for half in np.array_split(picture, 2, axis=1)]

    browser.get(grid.url)
    wait_until(
        lambda: texts("section .badge") == ["live"] * 2 and halves()[1] > 2 * halves()[0] > 10, 20
    )
    assert texts("h2") == ["yard", "back door"]
    assert not browser.get_log("browser")
    server.kill()
    wait_until(lambda: texts("section .badge") == ["reconnecting", "live"], 10)
    assert (len(texts(".stale")), texts("h1")) == (1, ["1 of 2 live"])

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360


def test_a_previews_pause_holds_only_the_page_and_an_outage_shows_everywhere(camera, tmp_path):
    def number(path="/snapshot.png", query=""):
        return read_number(grey(fetch(page.at(path) + query)[1]))

    with Page(camera.address(), "-o", tmp_path / "out.mkv") as page:
        page.fetch("/settings", b'{"paused": true}')
        held = number(query="&held")
        wait_until(lambda: number() > held + 3)
        assert (number(query="&held"), page.health()[0]) == (held, 200)
        assert page.read_state()["recording"]
        camera.kill()
        wait_until(lambda: page.health()[0] == 503, 3)
        state = page.read_state()
        assert (state["recording"], state["stale"], state["status"]) == (
            False,
            True,
            "reconnecting",
        )
        assert page.fetch("/snapshot.png")[0] == 503
        assert "X-Stale" in first_part(page.at("/stream.mjpg"))[0]


def test_an_odd_name_stays_text_in_the_metrics(numbered, tmp_path):
    name = 'a"} 1\nforged{x="\\.mkv'
    with Page(shutil.copy(numbered, tmp_path / name)) as page:
        assert (metrics(page)["rope_stream_up", name], page.camera(name)["state"]) == (1, "live")
