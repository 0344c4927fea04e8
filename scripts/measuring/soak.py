"""Four cameras with all of `record` on, while their server is killed and frozen in turn."""

import io
import itertools
import json
import os
import re
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import av
import numpy as np
import psutil

from measuring.commands import OURS
from measuring.mediamtx import MediaServer
from measuring.tables import print_table
from rope_stream.media.common.paths import TIME_FORMAT

CAMERAS = ("yard", "porch", "gate", "shed")
HEIGHT, RATE, CLIP_S = 360, 10, 90
TURN_S, FREEZE_S = 60, 7
ARCHIVE_FILES, MONTH_S, OLD_BYTES = 69_120, 30 * 86_400, 200_000
"""As many files as eight cameras leave in a month, with their originals."""
KEEP_BYTES = ARCHIVE_FILES * OLD_BYTES
TAIL_BYTES = 32
"""A packet is known by its end, since the framing at its start differs between containers."""


def fetch(address: str, path: str) -> bytes:
    with build_opener(ProxyHandler({})).open(address.replace("/?", f"{path}?")) as answer:
        return bytes(answer.read())


def _fill_archive(folder: Path) -> set[Path]:
    """A month of old recordings. Each is a header and a hole, so they take little of the disk."""
    folder.mkdir()
    now, paths = time.time(), set()
    for camera in CAMERAS:
        with av.open(header := io.BytesIO(), "w", "matroska") as container:
            container.metadata["title"] = camera
            container.add_stream("ffv1", RATE)
            container.start_encoding()
        for number in range(count := ARCHIVE_FILES // len(CAMERAS)):
            ended = now - MONTH_S * (number + 1) / count
            path = folder / f"{camera}_{time.strftime(TIME_FORMAT, time.gmtime(ended))}.mkv"
            path.write_bytes(header.getvalue())
            os.truncate(path, OLD_BYTES)
            os.utime(path, (ended, ended))
            paths.add(path)
    return paths


class _Watcher(threading.Thread):
    """Fetches the grid's pictures."""

    def __init__(self, address: str) -> None:
        super().__init__(daemon=True)
        self._address, self.stop = address, threading.Event()

    def run(self) -> None:
        while not self.stop.wait(0.5):
            for camera in CAMERAS:
                with suppress(OSError):
                    fetch(self._address, f"/cameras/{camera}/pair.jpg")


def _weigh(process: psutil.Process) -> list[int]:
    """The median of a few looks, since two segments are open for a moment at each change."""
    looks = []
    for _ in range(9):
        looks.append((process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()))
        time.sleep(0.4)
    return [round(figure) for figure in np.median(looks, axis=0)]


def _interrupt(server: MediaServer, *, freezes: bool) -> None:
    if freezes:
        server.freeze()
        time.sleep(FREEZE_S)
        server.thaw()
    else:
        server.kill()
        server.start()


def _read_tails(path: Path) -> list[bytes]:
    with av.open(path) as container:
        return [bytes(packet)[-TAIL_BYTES:] for packet in container.demux(video=0) if packet.size]


def _check_originals(clip: Path, files: list[Path]) -> tuple[int, int]:
    """The packets stored, and the places where one is not followed by the clip's next."""
    sent = _read_tails(clip)
    steps = set(itertools.pairwise([*sent, sent[0]]))
    stored = [tail for file in files for tail in _read_tails(file)]
    return len(stored), sum(step not in steps for step in itertools.pairwise(stored))


def soak(source: Path, folder: Path, minutes: int) -> None:
    from measuring.live import make_camera_clip

    clip = make_camera_clip(source, folder / "camera.mkv", CLIP_S, height=HEIGHT, rate=RATE)
    recordings, log = folder / "recordings", folder / "record.log"
    old = _fill_archive(recordings)
    with MediaServer(folder, dict.fromkeys(CAMERAS, clip)) as server, log.open("w") as said:
        (config := folder / "cameras.toml").write_text(
            "".join(
                f"[cameras.{name}]\nsource = '{server.address(name, 'rtsps')}'\n"
                f"restream = '{server.address(f'{name}-bright')}'\n"
                for name in CAMERAS
            )
        )
        command = [*OURS, "record", "--config", str(config), "-o", str(recordings), "--web"]
        command += ["--port", "0", "--segment", "15s", "--keep-original", "--keep", "30d"]
        command += ["--keep-size", str(KEEP_BYTES), "--ca-file", str(server.certificate)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=said, text=True) as recorder:
            try:
                assert recorder.stdout
                process = psutil.Process(recorder.pid)
                address = recorder.stdout.readline().strip()
                watcher = _Watcher(address)
                watcher.start()
                rows, started = [], time.monotonic()
                for turn in range(minutes):
                    time.sleep(max(started + (turn + 1) * TURN_S - time.monotonic(), 0))
                    if turn % 4 == 3 or turn in (0, minutes - 1):
                        rows.append((turn + 1, *_weigh(process)))
                    if turn < minutes - 1:
                        _interrupt(server, freezes=turn % 2 == 1)
                server.kill()
                time.sleep(FREEZE_S)
                status, metrics = json.loads(fetch(address, "/status")), fetch(address, "/metrics")
                watcher.stop.set()
                watcher.join()
            finally:
                recorder.terminate()
    print_table(["minutes", "MB", "threads", "open files"], rows)
    received = dict(re.findall(r'original_packets_total\{camera="(\w+)"\} (\d+)', metrics.decode()))
    print_table(
        ["camera", "reconnects", "frames dropped", "packets received", "stored", "breaks"],
        [
            (name, own["reconnects"], own["drops"], received[name], *_check_originals(clip, files))
            for name, own in status["cameras"].items()
            if (files := sorted(recordings.glob(f"{name}_*.original.mkv")))
        ],
    )
    left, said_text = set(recordings.iterdir()), log.read_text()
    print(
        f"The files take {sum(path.stat().st_size for path in left) / KEEP_BYTES:.2%} of "
        f"--keep-size. {len(old - left)} of the {said_text.count('Deleted')} deleted were old."
    )
