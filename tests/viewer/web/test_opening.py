"""`open`: choosing a file on the page, saving it for sharing, and quitting."""

import http.client
import io
import json
import signal
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from urllib.parse import quote, urlsplit

import av
import numpy as np
import psutil
import pytest
from PIL import Image

from rope_stream.settings.cameras import choose_cameras
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.web.opening_routes import OpeningRoutes
from rope_stream.viewer.web.server import Server
from tests.support.page import Page, fetch
from tests.support.scenes import scene, shoot
from tests.support.tools import Running, decode, make_clip, run, wait_until

NAME = "../../<img src=x>: 夜.mov"
ROUTES = ("/", "/open", "/upload", "/cameras", "/quit", "/export/plan", "/live")


def start(room, *arguments):
    (room / "temp").mkdir(exist_ok=True)
    return Page(*arguments, command="open", env={"TMPDIR": str(room / "temp")}, cwd=room)


@pytest.fixture
def page(tmp_path):
    with start(tmp_path) as running:
        yield running
        assert "Traceback" not in running.said


def upload(page, name, data):
    return fetch(f"{page.at('/upload')}&name={quote(name)}", data)


def save(page, **order):
    page.ask("/export", **order)
    state = wait_until(lambda: (state := page.ask("/export"))["state"] != "running" and state)
    return state, page.fetch("/export/file")[1]


def stored(room):
    return sorted(path.name for path in room.glob("temp/*/dropped/*"))


def test_an_uploads_name_stays_text_and_all_of_it_goes_at_the_end(page, tmp_path):
    clip = make_clip(tmp_path / "a.mov").read_bytes()
    assert {fetch(page.at(route)[:-1], b"{}")[0] for route in ROUTES} == {403}
    assert page.fetch("/snapshot.png")[0] == 409
    assert upload(page, NAME, clip)[0] == 200
    assert (page.read_state()["name"], stored(tmp_path)) == (name := NAME[6:], [name])
    assert page.ask("/export/plan") == {
        "plain": "MOV, H.264, 128×72",
        "share": "MP4, H.264, 128×72",
    }
    state, data = save(page, kind="share")
    assert (state["name"], state["command"]) == ("<img src=x>: 夜.share.enhanced.mp4", None)
    with av.open(io.BytesIO(data)) as result:
        assert len(list(result.decode(video=0))) == 10
    assert not state["is_outdated"]
    page.ask("/settings", brightness=1)
    assert page.ask("/export")["is_outdated"]
    state, data = save(page, kind="editing")
    with av.open(io.BytesIO(data)) as result:
        assert (state["name"][-4:], result.streams.video[0].codec.name) == (".mov", "prores")

    photograph = io.BytesIO()
    Image.fromarray(shoot(scene(colour=True))).save(photograph, "PNG")
    assert upload(page, "b.png", photograph.getvalue())[0] == 200
    assert stored(tmp_path) == ["b.png"]
    page.ask("/settings", preset="surveillance")
    page.ask("/crop", region=[8, 8, 64, 48])
    wait_until(lambda: page.read_state()["status"] == "photograph")
    shown, saved = page.fetch("/snapshot.png")[1], save(page, kind="plain")[1]
    np.testing.assert_array_equal(*(Image.open(io.BytesIO(data)) for data in (shown, saved)))
    assert page.fetch("/quit", b"")[0] == 200
    assert (page.end(), list(tmp_path.glob("temp/*"))) == (0, [])


def test_what_cannot_be_opened_is_refused_in_a_line_and_leaves_what_is_shown(tmp_path):
    secret = make_clip(tmp_path / "secret.ts")
    playlists = {
        "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{secret}\n#EXT-X-ENDLIST\n",
        "b.mp4": "ffconcat version 1.0\nfile b.mp4\n",
        "c.mp4": "",
        "d.jpg": "no picture",
    }
    with start(tmp_path, make_clip(tmp_path / "given.mp4")) as page:
        wait_until(lambda: page.ask("/open")["number"])
        for name, text in playlists.items():
            status, answer = upload(page, name, text.encode())
            assert (status, answer.count(b"\n"), answer.split()[0]) == (400, 1, name.encode())
        for wanted in ({"file": str(secret)}, {"camera": str(secret)}, {"camera": 99}):
            assert page.fetch("/open", json.dumps(wanted).encode())[0] == 400

        def send_only_the_start(size):
            connection = http.client.HTTPConnection(urlsplit(page.url).netloc, timeout=30)
            connection.request("POST", page.at("/upload"), b"x", {"Content-Length": str(size)})
            return connection

        huge = send_only_the_start(10**17)
        assert huge.getresponse().status == 507
        huge.close()
        broken = send_only_the_start(1000)
        wait_until(lambda: stored(tmp_path))
        broken.close()
        wait_until(lambda: not list(tmp_path.glob("temp/*")))
        assert page.read_state()["name"] == "given.mp4"


def test_the_next_start_deletes_what_a_crash_left_and_nothing_in_use(page, tmp_path):
    upload(page, "a.mp4", make_clip(tmp_path / "a.mp4").read_bytes())
    with start(tmp_path):
        assert stored(tmp_path) == ["a.mp4"]
    page.end(signal.SIGKILL)
    with start(tmp_path):
        assert stored(tmp_path) == []


@pytest.mark.skipif(sys.platform == "win32", reason="the browser is a shell script")
def test_a_files_name_alone_opens_the_browser_with_no_token_on_its_command_line(tmp_path, request):
    chromium = request.getfixturevalue("browser")
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" >{tmp_path}/address\n')
    browser.chmod(0o755)
    with Running(
        make_clip(tmp_path / "a.mp4"), "--port", 0, env={"BROWSER": str(browser)}
    ) as running:
        printed = running.process.stdout.readline()
        given = wait_until(lambda: (told := tmp_path / "address").exists() and told.read_text())
        assert printed.partition("token=")[2] not in given
        passing_on = Path(urlsplit(given.strip()).path)
        assert passing_on.stat().st_mode & 0o077 == passing_on.parent.stat().st_mode & 0o077 == 0
        chromium.get(given.strip())
        wait_until(lambda: chromium.current_url == printed.strip(), 20)
        assert (running.end(signal.SIGINT), passing_on.exists()) == (130, False)
    done = run(tmp_path / "absent.mp4", env={"BROWSER": str(browser)})
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)


def test_a_failed_export_leaves_the_earlier_one_and_evidence_bears_the_files_name(page, tmp_path):
    upload(page, "my  yard.mp4", make_clip(tmp_path / "a.mp4").read_bytes())
    state, data = save(page, kind="evidence")
    assert state["name"] == "my  yard_0m00.00s.evidence.zip"
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        assert "upload" not in "".join(archive.namelist())
    state, again = save(page, kind="share", max_size="1k")
    assert (state["state"], state["file"]["kind"], again) == ("failed", "evidence", data)
    assert page.ask("/part", start=0.1, end=2.4)["end"] is None


def test_another_programs_cookies_do_no_harm(page):
    connection = http.client.HTTPConnection(urlsplit(page.url).netloc, timeout=30)
    connection.request("GET", page.at("/open"), headers={"Cookie": "a=" + "x" * 30_000})
    assert connection.getresponse().status == 200
    connection.close()


def test_a_file_that_was_shown_leaves_no_thread_behind(page, tmp_path):
    clip, counts = make_clip(tmp_path / "a.mp4", 200).read_bytes(), []
    for _ in range(8):
        assert upload(page, "a.mp4", clip)[0] == 200
        counts.append(psutil.Process(page.process.pid).num_threads())
    assert min(counts[-2:]) <= max(counts[:3]) + 2


def test_with_no_terminal_the_page_tells_what_is_wrong(tmp_path):
    command = [Path(sys.executable).with_name("rope-stream-gui"), "absent.mp4", "--no-browser"]
    with subprocess.Popen([*command, "--port", "0"], stdout=subprocess.PIPE, text=True) as process:
        address = process.stdout.readline().strip()
        try:
            error = wait_until(
                lambda: json.loads(fetch(address.replace("/?", "/open?"))[1])["error"]
            )
        finally:
            fetch(address.replace("/?", "/quit?"), b"")
    assert (process.returncode, error.partition(".mp4")[2][:15]) == (0, " does not exist")


@pytest.mark.parametrize("kind", ["browser", "firefox"])
def test_open_fix_and_send_in_a_browser(page, tmp_path, request, kind):
    from selenium.webdriver import Keys

    def find(selector):
        return browser.find_element("css selector", selector)

    def choose(path):
        browser.execute_script("document.getElementById('file').hidden = false")
        find("#file").send_keys(str(path))
        wait_until(lambda: find("#name").text == path.name)

    browser, clips = request.getfixturevalue(kind), tmp_path / "clips"
    clips.mkdir()
    browser.get(page.url)
    wait_until(lambda: find("#pick").is_displayed(), 10)
    choose(make_clip(clips / "short.mp4", 8))
    sliders = browser.find_elements("css selector", "input[type=range]")
    assert len({slider.accessible_name for slider in sliders} - {""}) == len(sliders) == 6
    wait_until(lambda: "MP4, H.264, 128×72" in find("#share-plan").text, 10)

    page.ask("/settings", paused=True)
    page.ask("/position", time=0)
    wait_until(lambda: find("#clock").text.startswith("0:00.00"), 10)
    find("#timeline").send_keys(Keys.RIGHT)
    wait_until(lambda: find("#clock").text.startswith("0:00.04"), 10)

    find("#share").click()
    wait_until(lambda: find("#download").text.endswith("kB)"))
    saved = tmp_path / "short.share.enhanced.mp4"
    wait_until(lambda: saved.exists() and saved.stat().st_size, 10)
    assert len(decode(saved)) == 8
    assert not find("#outdated").is_displayed()
    find("#brightness").send_keys(Keys.RIGHT)
    wait_until(lambda: find("#outdated").is_displayed(), 10)

    find("#another").click()
    Image.fromarray(shoot(np.full((120, 160), 4.0))).save(clips / "black.png")
    choose(clips / "black.png")
    wait_until(lambda: "Brightness slider" in find("#hint").text, 10)
    assert (find("#timeline").is_displayed(), find("#share").is_displayed()) == (False, True)

    browser.set_window_size(800, 480)
    browser.execute_script("document.getElementById('denoise').scrollIntoView()")
    top, bottom = browser.execute_script(
        "const {top, bottom} = picture.getBoundingClientRect(); return [top, innerHeight - bottom]"
    )
    assert min(top, bottom) >= 0
    find("#quit").click()
    assert (page.end(), find("#ended").is_displayed()) == (0, True)


def test_a_browser_shows_the_evidences_command_with_every_space(browser, tmp_path):
    run("evidence", make_clip(tmp_path / "my  yard.mp4"), "-o", tmp_path / "out")
    browser.get((tmp_path / "out/report.html").as_uri())
    assert "rope-stream evidence 'my  yard.mp4'" in browser.execute_script(
        "return document.body.innerText"
    )


def test_the_next_choice_is_taken_as_soon_as_a_file_shows_and_waits_for_the_old_to_close(
    tmp_path, monkeypatch
):
    may_close, close = threading.Event(), Session.__exit__
    monkeypatch.setattr(Session, "__exit__", lambda *a: may_close.wait(30) and close(*a))
    clips = [str(make_clip(tmp_path / name)) for name in ("a.mp4", "b.mp4")]
    [camera], addresses = choose_cameras(clips[:1], None), []
    routes = partial(OpeningRoutes, camera, clips, threading.Event(), print, 60)

    def ask(body=None):
        status, answer = fetch(addresses[0].replace("/?", "/open?"), body)
        assert status == 200
        return json.loads(answer)

    with (
        Server("127.0.0.1", 0, addresses.append, print) as server,
        server.serving(routes),
        ThreadPoolExecutor() as pool,
    ):
        try:
            wait_until(lambda: addresses and ask()["number"])
            first = pool.submit(ask, b'{"clip": 1, "time": 0}')
            assert not wait_until(lambda: (state := ask())["number"] == 2 and state)["busy"]
            second = pool.submit(ask, b'{"clip": 0, "time": 0}')
            wait_until(lambda: ask()["busy"])
            assert ask()["name"] == "b.mp4"
        finally:
            may_close.set()
        assert (first.result()["name"], second.result()["name"]) == ("b.mp4", "a.mp4")
