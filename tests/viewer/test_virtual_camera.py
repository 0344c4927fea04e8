"""Through pyvirtualcam's own way of adding a driver. No real one is used."""

import json
import threading
import time
from urllib.request import Request

import numpy as np
import pytest
import pyvirtualcam

from rope_stream import OutputError
from rope_stream.doctor import examine
from rope_stream.viewer.virtual_camera import CARD_LEVEL, VirtualCamera
from rope_stream.viewer.web.server import Server
from tests.support.numbers import RATE, SHAPE, read_number
from tests.support.page import fetch
from tests.support.tools import run, wait_until
from tests.viewer.preview.test_session import watch


class Driver(pyvirtualcam.Backend):
    received = None

    def __init__(self, *, width, height, **_):
        self._shape = height, width, 3

    def send(self, frame):
        self.received.append((time.monotonic(), frame.reshape(self._shape).copy()))

    def close(self):
        pass

    def device(self):
        return "a stand-in"

    def native_fourcc(self):
        return None


@pytest.fixture
def no_driver(monkeypatch):
    monkeypatch.setattr(pyvirtualcam.camera, "BACKENDS", {})


@pytest.fixture
def received(no_driver, monkeypatch):
    pyvirtualcam.register_backend("stand-in", Driver)
    monkeypatch.setattr(Driver, "received", [])
    return Driver.received


def is_card(picture):
    return np.median(picture) == CARD_LEVEL == picture[0, 0, 0]


def test_the_rate_is_steady_and_a_card_stands_in_while_the_camera_is_away(received, camera):
    with VirtualCamera(print) as viewer, watch(camera.address()) as session:
        session.wait_for_picture()
        (showing := threading.Thread(target=viewer.show, args=[session])).start()
        wait_until(lambda: len(received) > RATE)
        picture = received[-1][1]
        camera.kill()
        wait_until(lambda: sum(is_card(frame) for _, frame in received) > RATE)
        camera.start()
        wait_until(lambda: not is_card(received[-1][1]))
    showing.join()
    assert (picture.shape[:2], picture[16:].mean() > 60) == (SHAPE, True)
    assert read_number(picture[..., 1]) > RATE / 2
    assert np.median(np.diff([sent for sent, _ in received])) == pytest.approx(1 / RATE, rel=0.1)


def test_with_no_driver_the_steps_to_install_one_are_given(no_driver):
    with pytest.raises(OutputError, match=r"v4l2loopback|OBS"), VirtualCamera(print):
        pass
    assert examine()["Cameras"]["virtual camera"].startswith("no: No virtual camera driver")


def test_the_command_says_so_in_one_line_before_it_opens_a_camera(tmp_path):
    (tmp_path / "pyvirtualcam.py").write_text("raise ImportError")
    done = run("preview", "97", "--virtual-camera", env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert 'pip install "pyvirtualcam"' in done.stderr


def test_the_page_starts_and_stops_a_call_or_gives_the_drivers_remedy(
    camera, received, monkeypatch
):
    urls = []
    with (
        watch(camera.address()) as session,
        Server("127.0.0.1", 0, urls.append, print) as server,
        session.wait_for_picture() and server.previewing(session),
    ):
        url = wait_until(lambda: urls)[0].replace("/?", "/call?")
        assert fetch(url, b"")[0] == 200
        wait_until(lambda: len(received) > 2)
        stopped = json.loads(fetch(Request(url, method="DELETE"))[1])
        assert (stopped["is_on"], stopped["device"]) == (False, "a stand-in")
        monkeypatch.setattr(pyvirtualcam.camera, "BACKENDS", {})
        fetch(url, b"")
        assert "Install" in json.loads(fetch(Request(url, method="DELETE"))[1])["error"]
