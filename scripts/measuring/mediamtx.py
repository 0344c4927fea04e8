"""A real media server on loopback, with clips that FFmpeg publishes to it as cameras."""

import json
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from measuring.rig import USER

PASSWORD = "s3cret-Pw"
INSTALLED = Path(__file__).parents[2] / ".venv/mediamtx/bin"
PROTOCOLS = ("rtsp", "rtsps", "rtmp", "rtmps", "hls")
START_S = 30


def find_mediamtx() -> str | None:
    return shutil.which("mediamtx") or shutil.which("mediamtx", path=INSTALLED)


def make_certificate(folder: Path, name: str, host: str = "127.0.0.1") -> Path:
    """Signed by itself, as a camera's is. The key is beside it."""
    path = folder / f"{name}.pem"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-subj", f"/CN={host}", "-addext", f"subjectAltName=IP:{host}"]
    command += ["-keyout", str(path.with_suffix(".key")), "-out", str(path)]
    subprocess.run(command, check=True, capture_output=True)
    return path


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [holder.getsockname()[1] for holder in sockets]


class MediaServer:
    def __init__(self, folder: Path, cameras: dict[str, Path]) -> None:
        self._folder, self._cameras = folder, cameras
        self._ports = dict(zip(PROTOCOLS, _free_ports(len(PROTOCOLS)), strict=True))
        self.certificate = make_certificate(folder, "server")
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def address(self, path: str, scheme: str = "rtsp", password: str = PASSWORD) -> str:
        if scheme.startswith("rtmp"):
            return f"{scheme}://127.0.0.1:{self._ports[scheme]}/{path}?user={USER}&pass={password}"
        port, ending = (
            (self._ports["hls"], "/index.m3u8") if scheme == "https" else (self._ports[scheme], "")
        )
        return f"{scheme}://{USER}:{password}@127.0.0.1:{port}/{path}{ending}"

    @property
    def log(self) -> str:
        return (self._folder / "server.log").read_text()

    def count_segments(self, path: str) -> int:
        """Of that camera's HLS playlist, with the one that is being written."""
        return len(list((self._folder / "hls" / path).glob("*.ts")))

    def start(self, password: str = PASSWORD) -> None:
        """On the same ports as before. Each camera begins its clip again."""
        (config := self._folder / "server.yml").write_text(json.dumps(self._configure(password)))
        with (self._folder / "server.log").open("w") as log:
            command = [find_mediamtx() or "mediamtx", str(config)]
            self._processes = [subprocess.Popen(command, stdout=log, stderr=log, cwd=self._folder)]
        self.wait_for("[HLS]")
        for name, clip in self._cameras.items():
            command = [
                "ffmpeg",
                "-v",
                "quiet",
                "-nostdin",
                "-re",
                "-stream_loop",
                "-1",
                "-i",
                str(clip),
            ]
            command += ["-c", "copy", "-f", "rtsp", "-rtsp_transport", "tcp"]
            self._processes.append(
                subprocess.Popen([*command, self.address(name, "rtsp", password)])
            )
        for name in self._cameras:
            self.wait_for(f"is publishing to path '{name}'")
        self.started = time.time()

    def wait_for(self, text: str, times: int = 1) -> None:
        give_up = time.monotonic() + START_S
        while self.log.count(text) < times:
            if time.monotonic() > give_up or self._processes[0].poll() is not None:
                raise TimeoutError(f"mediamtx never said {text}:\n{self.log}")
            time.sleep(0.02)

    def kill(self) -> None:
        for process in self._processes:
            with process, suppress(ProcessLookupError):
                process.kill()

    def freeze(self) -> None:
        self._processes[0].send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._processes[0].send_signal(signal.SIGCONT)

    def _configure(self, password: str) -> dict[str, object]:
        """Its defaults listen on every address, so each service is either bound here or off."""
        config: dict[str, object] = {
            f"{n}Address": f"127.0.0.1:{p}" for n, p in self._ports.items()
        }
        for name in ("rtsp", "rtmp", "hls"):
            config[f"{name}ServerCert"] = str(self.certificate)
            config[f"{name}ServerKey"] = str(self.certificate.with_suffix(".key"))
        rights = [{"action": "publish"}, {"action": "read"}]
        return config | {
            **dict.fromkeys(("api", "metrics", "pprof", "playback", "webrtc", "srt"), False),
            "rtspTransports": ["tcp"],
            "rtspEncryption": "optional",
            "rtmpEncryption": "optional",
            "hlsEncryption": True,
            "hlsVariant": "mpegts",
            "hlsAlwaysRemux": True,
            "hlsDirectory": str(self._folder / "hls"),
            "hlsSegmentDuration": "2s",
            "authInternalUsers": [{"user": USER, "pass": password, "permissions": rights}],
            "paths": {"all_others": {}},
        }
