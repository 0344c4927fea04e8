"""Every command against a mock of a USB webcam."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.page import Page
from tests.support.tools import Running, lumas, run

pytestmark = [
    pytest.mark.compiler,
    pytest.mark.skipif(sys.platform != "linux", reason="the mock imitates Linux's driver"),
]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path, source = (
        tmp_path_factory.mktemp("mock") / "usb.so",
        Path(__file__).with_name("usb_camera.cpp"),
    )
    subprocess.run(["g++", "-shared", "-fPIC", "-o", path, source], check=True)
    return path


@pytest.fixture
def env(library, tmp_path):
    state = str(tmp_path / "state")
    return {"LD_PRELOAD": str(library), "CAMERA_STATE": state, "SDL_VIDEODRIVER": "dummy"}


@pytest.mark.parametrize(
    "words",
    [("enhance", "0"), ("enhance", "desk cam"), ("preview", "--web", "--port", 0), ("record", "0")],
)
def test_the_first_camera_gives_pictures(env, tmp_path, words):
    output = tmp_path if words[0] == "record" else tmp_path / "out.mkv"
    done = run(*words, "-o", output, "--frames", 8, env=env)
    assert done.returncode == 0, done.stderr
    [result] = map(lumas, tmp_path.glob("*.mkv"))
    assert result.shape[1:] == (96, 128)
    assert result.mean() > 60


def test_doctor_lists_it_once(env):
    said = run("doctor", env=env).stdout
    assert (said.count("Desk Cam: Desk Cam"), said.count("/dev/video9")) == (1, 1)


@pytest.mark.parametrize(
    "words",
    [("enhance", "0"), ("enhance", "desk cam"), ("preview", "--virtual-camera"), ("doctor",)],
)
def test_a_user_outside_the_group_is_told_so(env, tmp_path, words):
    (tmp_path / "state").write_text("denied")
    done = run(*words, env=env, cwd=tmp_path)
    assert "Join the group video" in done.stdout + done.stderr
    assert done.returncode == (words[0] != "doctor")


def test_a_service_waits_for_a_webcam_that_is_absent_at_its_start(env, tmp_path):
    (state := tmp_path / "state").write_text("absent")
    (config := tmp_path / "a.toml").write_text("frames = 5\ncameras.desk.source = '0'")
    with Running("record", "--config", config, "-o", tmp_path, env=env) as recorder:
        recorder.hear("Waiting for it")
        state.unlink()
        assert recorder.end() == 0
    assert [len(lumas(path)) for path in tmp_path.glob("desk_*.mkv")] == [5]


def test_the_page_offers_it_and_shows_it(env):
    with Page(command="open", env=env) as page:
        [name] = page.ask("/cameras")
        for _ in range(2):
            assert (page.ask("/open", camera=0)["name"], "Desk Cam" in name) == (name, True)
        state = page.read_state()
        assert (state["size"], state["settings"]["preset"]) == ([128, 96], "webcam")
        assert state["call"]["is_on"] is False
