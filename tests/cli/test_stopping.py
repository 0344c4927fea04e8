import fcntl
import os
import pty
import resource
import signal
import subprocess
import sys
import termios
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from rope_stream import enhance_video
from rope_stream.media.write.destination import Destination
from tests.support.scenes import scene, shoot
from tests.support.tools import COMMAND, decode, make_clip, run, wait_until


@contextmanager
def running(folder, output, prefix=(), stderr=subprocess.PIPE, options=("--quiet",)):
    """The command on an endless pipe, once it has written something."""

    def feed():
        with suppress(OSError, ValueError):
            process.stdin.write(b"YUV4MPEG2 W256 H144 F25:1 Cmono\n")
            for number in range(10**6):
                process.stdin.write(b"FRAME\n" + shoot(scene(number), 4).tobytes())

    command = [*prefix, *COMMAND, "enhance", "-", "-o", folder / output, "--overwrite", *options]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=stderr, bufsize=0) as process:
        feeder = threading.Thread(target=feed)
        feeder.start()
        try:
            give_up = time.monotonic() + 200
            while not any(path.stat().st_size > 50_000 for path in folder.glob("*.tmp")):
                assert process.poll() is None
                assert time.monotonic() < give_up
                time.sleep(0.05)
            yield process
        finally:
            process.kill()
            feeder.join()


@pytest.mark.parametrize(
    ("number", "code", "suffix"), [(signal.SIGINT, 130, ".mp4"), (signal.SIGTERM, 143, ".mkv")]
)
def test_an_interrupt_keeps_a_playable_partial_file(tmp_path, number, code, suffix):
    earlier = tmp_path / f"out.partial{suffix}"
    earlier.write_text("earlier")
    with running(tmp_path, f"out{suffix}") as process:
        process.send_signal(number)
        assert process.wait(30) == code
        message = process.stderr.read().decode()
    partial = tmp_path / f"out.partial_2{suffix}"
    assert message == f"Stopped. Kept {len(decode(partial))} frames as {partial}.\n"
    assert set(tmp_path.iterdir()) == {earlier, partial}
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize("reader", ["stalls", "stops too"])
def test_an_interrupt_ends_a_run_into_a_full_pipe(tmp_path, reader):
    source = make_clip(tmp_path / "in.mp4", frames=40, shape=(180, 320))
    command = [*COMMAND, "enhance", source, "-o", "-", "--codec", "rawvideo", "--backend", "numpy"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            # One frame is more than the pipe holds.
            wait_until(lambda: bytes_waiting(process.stdout) > 30_000)
            process.send_signal(signal.SIGINT)
            if reader == "stops too":
                process.stdout.close()
            assert process.wait(30) == 130
        finally:
            process.kill()
        assert process.stderr.read().splitlines()[-1].startswith(b"Stopped.")


def bytes_waiting(pipe):
    return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)


def test_an_interrupt_while_the_result_gets_its_name_is_not_lost(tmp_path, monkeypatch, ctrl_c):
    publish = Destination.publish
    monkeypatch.setattr(Destination, "publish", lambda *a: (ctrl_c(), publish(*a)))
    with pytest.raises(KeyboardInterrupt, match=r"Wrote .*out\.mp4: 10 frames"):
        enhance_video(make_clip(tmp_path / "in.mp4"), tmp_path / "out.mp4")
    assert len(decode(tmp_path / "out.mp4")) == 10


AWKWARD_MOMENTS = {
    "a finaliser": "weakref.finalize(Importer(), ctrl_c); time.sleep(99)",
    "a callback": "ctypes.CFUNCTYPE(None)(ctrl_c)(); time.sleep(99)",
    "an import": "ctrl_c()",
    "an import that makes an error of it": "with ExitStack() as s: s.callback(fail); ctrl_c()",
}


@pytest.mark.parametrize("moment", AWKWARD_MOMENTS)
def test_an_interrupt_is_one_line_wherever_it_strikes(moment):
    program = f"""
import ctypes, signal, sys, time, weakref
from contextlib import ExitStack

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

def fail():
    raise ImportError

class Importer:
    def find_spec(self, name, *_):
        if name == "typer":
            {AWKWARD_MOMENTS[moment]}

sys.meta_path.insert(0, Importer())
from rope_stream.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (130, b"Stopped.\n")


def test_a_kill_leaves_the_earlier_output_intact(tmp_path):
    (tmp_path / "out.mp4").write_text("earlier")
    with running(tmp_path, "out.mp4") as process:
        process.kill()
    assert (tmp_path / "out.mp4").read_text() == "earlier"


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_running_out_of_room_is_one_line_and_leaves_nothing(tmp_path, name):
    source = make_clip(tmp_path / "in.mp4", frames=30)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    done = run(
        "enhance",
        source,
        "-o",
        tmp_path / name,
        "--quiet",
        "--crf",
        "0",
        "--backend",
        "numpy",
        preexec_fn=limit,
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "too large for this disk" in done.stderr
    assert list(tmp_path.iterdir()) == [source]


def test_a_closed_terminal_keeps_a_partial_file_and_leaves_no_other(tmp_path):
    ours, theirs = pty.openpty()
    with running(tmp_path, "out.mkv", stderr=theirs, options=["--no-quiet"]) as process:
        os.close(theirs)
        os.close(ours)
        for _ in range(2):  # One from the terminal, and one from its shell.
            process.send_signal(signal.SIGHUP)
            time.sleep(0.01)
        assert process.wait(30) == 129
    [partial] = tmp_path.iterdir()
    assert (partial.name, bool(decode(partial))) == ("out.partial.mkv", True)


def test_under_nohup_a_closed_terminal_stops_nothing(tmp_path):
    with running(
        tmp_path, "out.mkv", prefix=["sh", "-c", 'trap "" HUP; exec "$@"', "sh"]
    ) as process:
        process.send_signal(signal.SIGHUP)
        [file] = tmp_path.iterdir()
        size = file.stat().st_size
        wait_until(lambda: file.stat().st_size > size)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 143
