"""What Windows and macOS do differently, imitated. scripts/wine runs the real Windows wheels."""

import errno
from pathlib import Path
from types import SimpleNamespace

import av
import pytest

from rope_stream import InputError, OutputError, Settings, SettingsError, enhance_video
from rope_stream.media.capture import devices
from rope_stream.media.capture.feeds import find_feed
from rope_stream.media.common import pyav, tls
from tests.support.tools import decode, make_clip


def test_a_result_is_kept_when_the_old_file_is_open_elsewhere(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    source, output = make_clip(tmp_path / "in.mp4"), make_clip(tmp_path / "out.mp4", 2)
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(OutputError, match=r"has it open.*out\.new\.mp4"):
        enhance_video(source, output, overwrite=True)
    assert (len(decode(output)), len(decode(tmp_path / "out.new.mp4"))) == (2, 10)


@pytest.mark.parametrize(("number", "wanted"), [(138, errno.ETIMEDOUT), (107, errno.ECONNREFUSED)])
def test_ffmpegs_error_numbers_on_windows_are_put_in_words(monkeypatch, number, wanted):
    monkeypatch.setattr(pyav, "sys", SimpleNamespace(platform="win32"))
    found, meaning = pyav.explain(av.FFmpegError(number, f"Error number -{number}"))
    assert (found, meaning.startswith("Connection")) == (wanted, True)


def test_a_macs_screen_is_not_a_camera(monkeypatch):
    listed = [
        SimpleNamespace(name=str(n), description=text, media_types=["video"])
        for n, text in enumerate(
            ["Capture screen 0", "FaceTime HD Camera [uid:0x8020000005ac8514]"]
        )
    ]
    monkeypatch.setattr(av, "enumerate_input_devices", lambda format: listed)
    monkeypatch.setattr(devices, "camera_format", lambda: "avfoundation")
    for wanted in ("0", "facetime hd camera"):
        assert devices.find_camera(wanted, devices.list_cameras()) == "1"


def test_a_certificate_file_is_refused_on_windows(monkeypatch):
    monkeypatch.setattr(tls, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(SettingsError, match="Trusted Root"):
        tls.Trust.of(Settings(ca_file="camera.pem"))


def test_a_server_that_freezes_while_it_is_opened_is_called_silent(monkeypatch):
    def time_out(*_, **__):
        raise av.error.PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(av, "open", time_out)
    with pytest.raises(InputError, match="it does not answer"):
        find_feed("rtsp://127.0.0.1:9/yard", Settings()).open()
