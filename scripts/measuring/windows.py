"""What scripts/wine runs with the Windows Python, in an empty folder."""

import platform
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import av
from PIL import Image

COMMAND = [sys.executable, "-m", "rope_stream"]
TIMEOUT_S = 400


def run(*arguments: str, code: int = 0) -> str:
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=TIMEOUT_S)
    print(f"> {' '.join(arguments)}\n{done.stderr}", flush=True)
    assert done.returncode == code
    return done.stderr


def count_frames(name: str) -> int:
    with av.open(name) as container:
        return sum(1 for _ in container.decode(video=0))


def try_files() -> None:
    run("demo", "-o", "demo")
    run("enhance", "demo/before.mp4", "-o", "nights\\", "--frames", "20", "--strength", "0")
    Path("nights/before.enhanced.mp4").rename("nights/a.mp4")
    assert "Svt" not in run("enhance", "nights/a.mp4", "-o", "a.mkv", "--codec", "av1")
    assert count_frames("a.mkv") == 20
    with Path("a.mkv").open("rb"):
        run("enhance", "nights/a.mp4", "-o", "a.mkv", "--overwrite", code=1)
    assert count_frames("a.new.mkv") == 20
    run("enhance", "demo/compare.png", "-o", "nights/c.heic", "--strength", "0")


def try_batch() -> None:
    shutil.copy("nights/a.mp4", "nights/b.mp4")
    run("enhance", "nights", "-o", "bright", "--jobs", "2")
    assert count_frames("bright/a.mp4") == count_frames("bright/b.mp4") == 20
    assert "3 up to date" in run("enhance", "nights", "-o", "bright")


def try_closed_port() -> None:
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        said = run("enhance", f"rtsp://127.0.0.1:{unheard.getsockname()[1]}/a", code=1)
    assert "Error number" not in said


def try_page() -> None:
    command = [*COMMAND, "preview", "nights/a.mp4", "--web", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            address, opener = server.stdout.readline().strip(), build_opener(ProxyHandler({}))
            assert b"<html" in opener.open(address, timeout=TIMEOUT_S).read()
            snapshot = opener.open(address.replace("/?", "/snapshot.png?"), timeout=TIMEOUT_S)
            print(f"The page serves a snapshot of {Image.open(snapshot).size}.")
        finally:
            server.kill()


def try_review() -> None:
    run("events", "demo", "-o", "found", "--duration", "1")
    run("evidence", "demo/before.mp4", "--start", "1", "--duration", "0.5", "-o", "handover")
    assert len(Path("handover/SHA256SUMS").read_text().splitlines()) == 6


def try_upload() -> None:
    command = [*COMMAND, "open", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            address, opener = server.stdout.readline().strip(), build_opener(ProxyHandler({}))
            for route, body in (("upload", Path("nights/a.mp4").read_bytes()), ("quit", b"")):
                opener.open(address.replace("/?", f"/{route}?"), body, TIMEOUT_S).close()
            assert server.wait(TIMEOUT_S) == 0
        finally:
            server.kill()
    assert not list(Path(tempfile.gettempdir()).glob("rope-stream-uploads-*"))


if __name__ == "__main__":
    print(f"{platform.platform()}, Python {platform.python_version()}, PyAV {av.__version__}")
    for trial in (try_files, try_batch, try_closed_port, try_page, try_review, try_upload):
        trial()
    print("All of it works.")
