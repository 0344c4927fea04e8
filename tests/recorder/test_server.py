"""Outages, passwords, TLS, HLS and restreams, against mediamtx."""

import functools
import http.server
import os
import shutil
import signal
import ssl
import subprocess
import threading
from contextlib import contextmanager
from datetime import datetime
from fractions import Fraction

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from measuring.mediamtx import PASSWORD, make_certificate
from rope_stream import InputError, OutputError, Settings, SettingsError, enhance_video
from rope_stream.core.errors import PasswordError
from rope_stream.media.capture.capture_clock import CaptureClock
from rope_stream.media.read import reconnection
from rope_stream.media.read.cutting import Cutter
from rope_stream.settings.groups import ReadOptions
from tests.recorder.test_original import enhanced, originals, running
from tests.recorder.test_record import is_unbroken, record
from tests.support.numbers import RATE, read_numbers
from tests.support.tools import ROOT, Running, ffmpeg, lumas, make_clip, run, wait_until


@pytest.mark.parametrize("scheme", ["rtsps", "rtmps", "https"])
def test_a_certificate_is_checked_unless_that_is_turned_off(server, tmp_path, scheme):
    def take(**options):
        return enhance_video(address, tmp_path / "a.mkv", frames=2, overwrite=True, **options)

    address = server.address("yard", scheme)
    assert sum("is not checked" in notice for notice in take(tls_verify=False).notices) == 1
    assert not any("TLS" in notice for notice in take(ca_file=server.certificate).notices)
    for options in ({}, {"ca_file": make_certificate(tmp_path, "other")}):
        with pytest.raises(InputError, match=r"not trusted.*--ca-file.*--no-tls-verify"):
            take(**options)


@pytest.mark.parametrize("scheme", ["rtsps", "rtmps"])
def test_a_restreams_certificate_is_checked_too(server, tmp_path, scheme):
    source, address = make_clip(tmp_path / "in.mp4"), server.address("out", scheme)
    assert "is not checked" in enhance_video(source, address, tls_verify=False).notices[0]
    assert enhance_video(source, address, ca_file=server.certificate).frames > 0
    with pytest.raises(OutputError, match="certificate is not trusted"):
        enhance_video(source, address)


class Files(http.server.SimpleHTTPRequestHandler):
    def guess_type(self, path):
        return "application/vnd.apple.mpegurl" if path.endswith(".live") else "video/mp4"


@contextmanager
def serving(folder, certificate):
    handler = functools.partial(Files, directory=folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, certificate.with_suffix(".key"))
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as web:
        web.socket = context.wrap_socket(web.socket, server_side=True)
        threading.Thread(target=web.serve_forever, args=[0.05]).start()
        try:
            yield f"https://127.0.0.1:{web.server_port}/"
        finally:
            web.shutdown()


@pytest.mark.mediamtx
@pytest.mark.parametrize("encryption", ["", "-hls_key_info_file KEY"])
def test_each_segment_of_a_playlist_is_checked_too(tmp_path, encryption):
    own, foreign = (make_certificate(tmp_path, name) for name in "ab")
    with serving(tmp_path, own) as home, serving(tmp_path, foreign) as elsewhere:
        (tmp_path / "key.bin").write_bytes(bytes(16))
        (tmp_path / "key.txt").write_text(f"{home}key.bin\n{tmp_path}/key.bin\n")
        for name, base in (("near", home), ("far", elsewhere)):
            arguments = f"-i {{}} -c copy -hls_base_url {base} {encryption} {{}}".replace(
                "KEY", str(tmp_path / "key.txt")
            )
            ffmpeg(arguments, make_clip(tmp_path / "in.mp4"), tmp_path / f"{name}.m3u8")
        assert enhance_video(f"{home}far.m3u8", tmp_path / "a.mkv", tls_verify=False).frames == 10
        assert enhance_video(f"{home}near.m3u8", tmp_path / "b.mkv", ca_file=own).frames == 10
        with pytest.raises(InputError, match="Cannot open"):
            enhance_video(f"{home}far.m3u8", tmp_path / "c.mkv", ca_file=own)
        for name in ("near", "far"):
            (tmp_path / f"{name}.m3u8").rename(tmp_path / f"{name}.live")
        assert enhance_video(f"{home}near.live", tmp_path / "d.mkv", ca_file=own).frames == 10
        assert enhance_video(f"{home}in.mp4", tmp_path / "e.mkv", ca_file=own).frames == 10
        with pytest.raises(InputError, match="Cannot open"):
            enhance_video(f"{home}far.live", tmp_path / "f.mkv", ca_file=own)


@pytest.mark.mediamtx
@pytest.mark.parametrize(
    ("host", "bears"), [("127.0.0.1", "192.0.2.1"), ("localhost", "127.0.0.1")]
)
def test_a_trusted_certificate_for_another_host_is_refused(tmp_path, host, bears):
    certificate = make_certificate(tmp_path, "a", bears)
    make_clip(tmp_path / "in.mkv")
    with serving(tmp_path, certificate) as home:
        address = f"{home.replace('127.0.0.1', host)}in.mkv"
        with pytest.raises(InputError, match="not trusted"):
            enhance_video(address, tmp_path / "a.mkv", ca_file=certificate)


def test_a_check_that_cannot_be_made_is_not_passed_over_in_silence(camera, tmp_path):
    options = {"frames": 2, "ca_file": make_certificate(tmp_path, "a")}
    notices = enhance_video(camera.address(), tmp_path / "a.mkv", **options).notices
    assert "does not use TLS" in notices[0]


def test_a_wrong_ca_file_is_refused():
    with pytest.raises(SettingsError, match="holds no certificate"):
        enhance_video("rtsps://127.0.0.1:9/a", ca_file=ROOT / "README.md")


def test_a_loss_is_logged_at_once_and_a_password_that_worked_is_tried_again(
    server, tmp_path, monkeypatch
):
    monkeypatch.setattr(reconnection, "FIRST_PASSWORD_WAIT_S", 1)
    said = []
    with running(record(server.address("yard"), tmp_path, said)) as recorder:
        [monitor] = recorder.monitors.values()
        wait_until(lambda: monitor.state == "live")
        server.kill()
        wait_until(lambda: any("Lost" in line for line in said), 3)
        server.start("changed")
        wait_until(lambda: any("tried again in 2 s" in line for line in said))
        server.kill()
        server.start()
        wait_until(lambda: monitor.state == "live")
    assert (monitor.reconnects, recorder.failures) == (1, 0)


def test_a_refused_password_waits_from_half_a_minute_to_ten():
    waits = reconnection.BackOff()
    assert [waits.take_wait_s(PasswordError("")) for _ in range(7)] == [
        30,
        60,
        120,
        240,
        480,
        600,
        600,
    ]


def test_a_restream_waits_for_both_ends_and_starts_without_complaint(server, camera, tmp_path):
    server.kill(), camera.kill()
    light_work = ("--preset", "paper", "--analysis", "fast")  # So that a busy machine keeps up.
    with Running("enhance", camera.address(), "-o", server.address("out"), *light_work) as sending:
        sending.hear("Cannot open")
        camera.start()
        sending.hear("Cannot send")
        server.start()
        server.wait_for("is publishing to path 'out'")
        enhance_video(server.address("out"), tmp_path / "taken.mkv", frames=RATE, strength=0)
        assert sending.end(signal.SIGINT) == 130
    assert lumas(tmp_path / "taken.mkv")[:, 16:].mean() > 70
    assert "keeping up" not in sending.said


def test_a_recorder_restreams_over_its_one_connection_and_outlasts_the_server(
    server, camera, tmp_path
):
    said, options = [], {"restream": server.address("out"), "keep_original": True}
    options["preset"] = "paper"  # It is light work, so that a busy machine drops no frame.
    with running(record(camera.address(), folder := tmp_path / "out", said, **options)):
        server.wait_for("is publishing to path 'out'")
        server.kill()
        server.start()
        server.wait_for("is publishing to path 'out'")
        enhance_video(server.address("out"), tmp_path / "taken.mkv", frames=RATE, strength=0)
    assert lumas(tmp_path / "taken.mkv")[:, 16:].mean() > 70
    with av.open(tmp_path / "taken.mkv") as taken:
        assert next(taken.decode(audio=0)).samples
    assert [is_unbroken(read_numbers(file)) for file in enhanced(folder) + originals(folder)] == [
        True
    ] * 2
    assert PASSWORD not in "".join(said) + repr(Settings(**options))


def test_hls_recordings_are_named_by_when_they_were_shot(server, tmp_path):
    wait_until(lambda: server.count_segments("yard") > 3)  # It then reaches well into the past.
    options = {"keep_original": True, "ca_file": server.certificate}
    with running(record(server.address("yard", "https"), tmp_path, [], **options)):
        wait_until(lambda: enhanced(tmp_path) and originals(tmp_path))
    for file in enhanced(tmp_path) + originals(tmp_path):
        named = datetime.strptime(file.name.rpartition("_")[2][:16], "%Y%m%dT%H%M%S%z").timestamp()
        assert named == pytest.approx(server.started + read_numbers(file)[0] / RATE, abs=2.5)


@given(st.lists(st.floats(0, 6), min_size=1, max_size=20), st.floats(-1e5, 1e5))
def test_the_capture_clock_is_never_early_and_learns_from_the_least_delay(delays, zero):
    clock, arrived, arrivals = CaptureClock(), 0, []
    for shot, delay in enumerate(delays):
        arrived = max(arrived, shot + delay)
        arrivals.append((clock.add(zero + shot, arrived), arrived - shot))
    assert arrivals[0][0].monotonic == pytest.approx(min(late for _, late in arrivals), abs=0.03)


def test_a_live_sources_first_frame_is_never_before_zero():
    frames = [av.VideoFrame(16, 16) for _ in range(3)]
    for number, frame in enumerate(frames):
        frame.pts, frame.duration, frame.time_base = number, 1, Fraction(1, 10)
    items = Cutter(ReadOptions(), Fraction(4), is_live=True).cut(frames)
    assert [item.frame.pts for item in items if item.frame] == [0, 1, 2]


def test_a_duration_ends_the_wait_for_a_camera_that_is_down(camera, tmp_path):
    camera.kill()
    done = run("record", camera.address(), "-o", tmp_path, "--duration", 1)
    assert (done.returncode, "Stopped. Cannot open" in done.stderr) == (1, True)


def test_enhance_takes_a_cameras_name_with_its_options(camera, tmp_path):
    (tmp_path / "a.toml").write_text(f"[cameras.yard]\nsource = '{camera.address()}'\nframes = 3")
    run("enhance", "yard", "--config", "a.toml", "-o", "a.mkv", cwd=tmp_path)
    assert read_numbers(tmp_path / "a.mkv") == [0, 1, 2]


@pytest.mark.systemd
def test_the_unit_passes_systemds_check():
    command = ["systemd-analyze", "verify", ROOT / "configs/rope-stream.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "rope-stream" in done.stderr) == (0, False)


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
@pytest.mark.parametrize(
    "command", ["exit 1", "trap 'echo closed; kill $!' TERM; echo up; sleep 99 & wait"]
)
def test_the_container_neither_repeats_a_failure_nor_cuts_a_stop_short(tmp_path, command):
    (program := tmp_path / "rope-stream").write_text(f"#!/bin/sh\n{command}\n")
    program.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(["sh", ROOT / "configs/entrypoint.sh"], env=env, **streams) as entry:
        said = entry.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            entry.wait(0.3)
        entry.terminate()
        said += entry.stdout.read()
    assert ("restart the container" if command == "exit 1" else "closed") in said


def test_the_container_passes_its_standard_input_on(tmp_path):
    (tmp_path / "rope-stream").symlink_to(shutil.which("cat"))
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = ["sh", ROOT / "configs/entrypoint.sh"]
    assert subprocess.check_output(command, env=env, input=b"frames") == b"frames"
