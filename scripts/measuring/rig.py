"""Stand-ins for the hardware of a live run: a network camera and a screen."""

import functools
import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

SYSTEM_PYTHON = "/usr/bin/python3"
SERVER = Path(__file__).with_name("rtsp_server.py")
USER, PASSWORD = "watcher", "s3@cr#et/x"


@functools.cache
def has_rtsp_server() -> bool:
    check = [SYSTEM_PYTHON, "-I", "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]
    return (
        Path(SYSTEM_PYTHON).exists() and not subprocess.run(check, capture_output=True).returncode
    )


class RtspCamera:
    """Each client gets the clip from its start, in real time."""

    def __init__(self, clip: Path) -> None:
        self._clip, self.port = clip, 0

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def address(self, password: str | None = PASSWORD) -> str:
        return f"rtsp://{USER}{f':{password}' * bool(password)}@127.0.0.1:{self.port}/night"

    def start(self) -> None:
        """On the same port as before, if any."""
        command = [
            SYSTEM_PYTHON,
            "-I",
            str(SERVER),
            str(self._clip),
            str(self.port),
            USER,
            PASSWORD,
        ]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.port = int(self._read_line())

    def wait_for_client(self) -> None:
        self._read_line()

    def kill(self) -> None:
        with self._process:
            self._process.kill()

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def _read_line(self) -> str:
        assert self._process.stdout
        line: str = self._process.stdout.readline()
        return line


@contextmanager
def virtual_screen(size: str = "1440x900") -> Iterator[str]:
    """The name of a new X display."""
    ours, theirs = os.pipe()
    command = ["Xvfb", "-displayfd", str(theirs), "-screen", "0", f"{size}x24", "-nolisten", "tcp"]
    with (
        open(ours) as told,  # noqa: PTH123
        subprocess.Popen(
            [*command, "-noreset"], pass_fds=[theirs], stderr=subprocess.DEVNULL
        ) as server,
    ):
        os.close(theirs)
        try:
            yield f":{told.readline().strip()}"
        finally:
            server.terminate()
