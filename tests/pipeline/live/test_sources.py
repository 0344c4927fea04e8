"""`enhance` with live inputs and outputs."""

import functools
import http.server
import signal
import socket
import subprocess
import threading
import traceback
from contextlib import contextmanager
from urllib.parse import quote, unquote, urlsplit

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from measuring.rig import PASSWORD
from rope_stream import InputError, RopeStreamError, Settings, SettingsError, enhance_video
from rope_stream.core.errors import redact
from rope_stream.media.capture import devices
from rope_stream.media.capture.feeds import SCHEMES, find_feed
from rope_stream.media.capture.pacing import RECORDING_LAG
from rope_stream.media.common.addresses import parse_address
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline import frame_loop
from tests.support.numbers import RATE, make_numbered_clip, read_numbers
from tests.support.tools import Running, decode, lumas, make_clip, probe, run, wait_until


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as holder:
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]


@given(
    st.text("@#/?:&= \\[]äa1", max_size=8), st.booleans(), st.sampled_from(["u", "u@example.org"])
)
def test_any_password_reaches_the_host_and_is_never_shown(tail, is_escaped, user):
    password = f"{tail}Zq{tail}"
    text = f"rtsp://{user}:{quote(password, safe='') if is_escaped else password}@127.0.0.1:9/a?b=c"
    address = parse_address(text, SCHEMES)
    parts = urlsplit(address.url)
    assert (unquote(parts.username), unquote(parts.password)) == (user, password)
    assert (parts.hostname, parts.port, parts.path, parts.query) == ("127.0.0.1", 9, "/a", "b=c")
    assert "Zq" not in repr(address) + redact(f"Got an extra argument ({text})")


@pytest.mark.parametrize(
    "text",
    [
        "http://127.0.0.1/video.cgi?user=a&pwd=Zq",
        "rtsp://127.0.0.1/user=a&password=Zq&channel=1",
        "rtsp://127.0.0.1/user=a_password=Zq_channel=1",
        "rtmp://127.0.0.1/live/Zq",
    ],
)
def test_secrets_elsewhere_in_an_address_are_not_shown(text):
    feed = find_feed(text, Settings())
    assert feed.url == text
    assert "Zq" not in feed.name + feed.stem + repr(feed)


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp", "http", "rstp"])
@pytest.mark.parametrize("is_output", [False, True])
def test_no_error_or_its_chain_holds_the_password(tmp_path, scheme, is_output):
    address = f"{scheme}://u:{PASSWORD}@127.0.0.1:{free_port()}/a"
    ends = (make_clip(tmp_path / "in.mp4"), address) if is_output else (address, tmp_path / "o.mp4")
    with pytest.raises(RopeStreamError) as caught:
        enhance_video(*ends)
    error, told = caught.value, "".join(traceback.format_exception(caught.value))
    while error:
        told, error = told + repr(error) + str(error), error.__context__
    assert PASSWORD[:2] not in told.replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["preview", "97", "--web", "--port", "0"], 1, "amera"),
        (["preview", "a.mp4", f"rtsp://u:{PASSWORD}@127.0.0.1/a"], 2, "extra argument"),
        (["preview", "a.mp4", "--port", "80"], 2, "Add --web"),
        (["record", "-o", "out"], 2, "nothing to record"),
        (["record", "a.mp4", "-o", "out"], 1, "does not exist"),
        (["record", "a.mp4", "-o", "out", "--password-env", PASSWORD], 2, "not the password"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(tmp_path, arguments, code, cause):
    done = run(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (code, "", 1), done.stderr
    assert cause in done.stderr
    assert PASSWORD[3:8] not in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_missing_variable_is_refused():
    with pytest.raises(SettingsError, match="not set"):
        find_feed("rtsp://u@127.0.0.1/a", Settings(password_env="ROPE_STREAM_UNSET"))


@pytest.mark.parametrize(
    ("system", "url"), [("v4l2", "b"), ("avfoundation", "b:none"), ("dshow", "video=b")]
)
def test_a_camera_is_found_by_number_or_name_unless_a_file_has_it(
    monkeypatch, tmp_path, system, url
):
    monkeypatch.setattr(devices, "camera_format", lambda: system)
    monkeypatch.setattr(devices, "list_cameras", lambda: {"a": "Built-in", "b": "Desk Cam: Desk"})
    monkeypatch.chdir(tmp_path)
    for name in ("1", "desk cam", "Desk Cam: Desk"):
        feed = find_feed(name, Settings(size="640x480", fps=15))
        assert (feed.format, feed.url) == (system, url)
        assert feed.modes[-1] == {"framerate": "15", "video_size": "640x480"}
    with pytest.raises(InputError, match=r"no camera 2. Use 0 \(Built-in\)"):
        find_feed("2", Settings())
    (tmp_path / "1").touch()
    assert find_feed("1", Settings()) is None


def test_a_capture_device_is_read_at_the_size_and_rate_asked(screen, tmp_path):
    options = {"size": "160x120", "fps": 20, "frames": 12}
    summary = enhance_video(f"x11grab:{screen}", tmp_path / "out.mp4", **options)
    assert any("gives 160x120 at" in notice for notice in summary.notices)
    frames = decode(tmp_path / "out.mp4")
    assert (len(frames), frames[0].width, frames[0].format.name) == (12, 160, "yuv420p")
    assert frames[0].time < 0.1
    assert frames[-1].time == pytest.approx(11 / 20, abs=0.3)


@pytest.mark.ffmpeg
def test_ctrl_c_is_the_end_of_a_cameras_file(camera, tmp_path):
    with Running("enhance", camera.address(), cwd=tmp_path) as command:
        command.hear("Back end")
        wait_until(lambda: sum(path.stat().st_size for path in tmp_path.iterdir()) > 30_000)
        assert command.end(signal.SIGINT) == 130
    [output] = tmp_path.iterdir()
    assert output.name == f"127-0-0-1-{camera.port}-night.enhanced.mp4"
    assert [stream["codec_name"] for stream in probe(output)["streams"]] == ["h264", "aac"]
    assert len(read_numbers(output)) >= RATE / 2


def test_a_recording_on_a_web_server_is_read_whole_like_a_file(tmp_path):
    make_numbered_clip(tmp_path / "in.mkv", 20)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            summary = enhance_video(
                f"http://127.0.0.1:{server.server_port}/in.mkv", tmp_path / "o.mp4"
            )
        finally:
            server.shutdown()
    assert (summary.status, summary.notices) == ("ok", ())
    assert read_numbers(tmp_path / "o.mp4") == list(range(20 * RATE))


@contextmanager
def listener(address, path):
    waiting = {"rtsp": ["-rtsp_flags", "listen"], "rtmp": ["-listen", "1"], "udp:": []}[address[:4]]
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-nostdin",
        *waiting,
        "-analyzeduration",
        "1M",
        "-i",
        address,
    ]
    with subprocess.Popen([*command, "-t", "2", "-c", "copy", path]) as process:
        try:
            wait_until(lambda: psutil.Process(process.pid).net_connections())
            yield process
        finally:
            process.kill()


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    "template", ["rtsp://{}/a", "rtmp://{}/live/a", "udp://{}?localaddr=127.0.0.1"]
)
def test_a_restream_arrives_with_sound_and_goes_on_when_its_receiver_returns(
    camera, tmp_path, template
):
    address = template.format(f"127.0.0.1:{free_port()}")
    first, second = tmp_path / "first.mkv", tmp_path / "second.mkv"
    with (
        listener(address, first) as taking,
        Running("enhance", camera.address(), "-o", address) as sending,
    ):
        assert taking.wait(60) == 0
        with listener(address, second) as taking:
            assert taking.wait(60) == 0
        assert sending.end(signal.SIGINT) == 130
    assert read_numbers(second)[0] > read_numbers(first)[-1]
    assert lumas(first)[:, 16:].mean() > 70
    video, sound = probe(second)["streams"]
    assert (video["codec_name"], video["has_b_frames"], sound["codec_name"]) == ("h264", 0, "aac")


@pytest.mark.ffmpeg
def test_an_interrupt_while_a_restream_hangs_up_on_a_lost_receiver_ends_it(
    camera, tmp_path, monkeypatch, ctrl_c
):
    flush, threads = Writer.finish, threading.active_count()
    monkeypatch.setattr(Writer, "finish", lambda self: ctrl_c() or flush(self))
    address = f"rtsp://127.0.0.1:{free_port()}/a"
    with listener(address, tmp_path / "taken.mkv"):
        with pytest.raises(KeyboardInterrupt):
            enhance_video(camera.address(), address, duration=20)
        wait_until(lambda: threading.active_count() <= threads, 10)


def test_a_sequence_counts_the_frames_of_a_camera_that_it_had_no_time_for(
    camera, tmp_path, monkeypatch
):
    def drop_every_third(arrivals, lag, on_drop):
        assert lag == RECORDING_LAG
        for number, arrival in enumerate(own for own in arrivals if own.item.frame):
            if number % 3 == 2:
                on_drop()
            else:
                yield arrival

    monkeypatch.setattr(frame_loop, "drop_late_frames", drop_every_third)
    summary = enhance_video(camera.address(), tmp_path / "%02d.png", frames=9, strength=0)
    assert (len(list(tmp_path.iterdir())), summary.frames, summary.dropped) == (6, 6, 3)
    assert any("write a video" in notice for notice in summary.notices)
