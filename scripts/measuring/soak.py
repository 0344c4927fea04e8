"""Four cameras with all of `record` on, while their server is killed and frozen in turn."""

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

CAMERAS = ("yard", "porch", "gate", "shed")
HEIGHT, RATE, CLIP_S = 360, 10, 90
OUTAGES, TURN_S, FREEZE_S = 20, 60, 7
KEEP_BYTES = 20_000_000
TAIL_BYTES = 32
"""A packet is known by its end, since the framing at its start differs between containers."""


def fetch(address: str, path: str) -> bytes:
    with build_opener(ProxyHandler({})).open(address.replace("/?", f"{path}?")) as answer:
        return bytes(answer.read())


class _Watcher(threading.Thread):
    """Fetches the grid's pictures, weighs the folder, and saves originals from deletion."""

    def __init__(self, address: str, process: psutil.Process, folder: Path, saved: Path) -> None:
        super().__init__(daemon=True)
        self._address, self._process, self._folder, self._saved = address, process, folder, saved
        self.stop, self.most_bytes = threading.Event(), 0

    def _weigh_finished_files(self) -> int:
        """Those that were closed before the sizes were taken, and are still there after."""
        paths = list(self._folder.iterdir())
        open_names = {file.path for file in self._process.open_files()}
        sizes = {path: path.stat().st_size for path in paths if str(path) not in open_names}
        return sum(size for path, size in sizes.items() if path.exists())

    def run(self) -> None:
        while not self.stop.wait(0.5):
            for camera in CAMERAS:
                with suppress(OSError):
                    fetch(self._address, f"/cameras/{camera}/pair.jpg")
            with suppress(OSError):
                self.most_bytes = max(self.most_bytes, self._weigh_finished_files())
            for path in self._folder.glob("*.original.mkv"):
                with suppress(OSError):
                    os.link(path, self._saved / path.name)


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


def soak(source: Path, folder: Path) -> None:
    from measuring.live import make_camera_clip

    clip = make_camera_clip(source, folder / "camera.mkv", CLIP_S, height=HEIGHT, rate=RATE)
    recordings, saved, log = folder / "recordings", folder / "originals", folder / "record.log"
    saved.mkdir()
    with MediaServer(folder, dict.fromkeys(CAMERAS, clip)) as server, log.open("w") as said:
        (config := folder / "cameras.toml").write_text(
            "".join(
                f"[cameras.{name}]\nsource = '{server.address(name, 'rtsps')}'\n"
                f"restream = '{server.address(f'{name}-bright')}'\n"
                for name in CAMERAS
            )
        )
        command = [*OURS, "record", "--config", str(config), "-o", str(recordings), "--web"]
        command += ["--port", "0", "--segment", "15s", "--keep-original", "--keep", "10m"]
        command += ["--keep-size", str(KEEP_BYTES), "--ca-file", str(server.certificate)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=said, text=True) as recorder:
            try:
                assert recorder.stdout
                process = psutil.Process(recorder.pid)
                address = recorder.stdout.readline().strip()
                watcher = _Watcher(address, process, recordings, saved)
                watcher.start()
                rows, started = [], time.monotonic()
                for turn in range(OUTAGES):
                    time.sleep(max(started + (turn + 1) * TURN_S - time.monotonic(), 0))
                    if turn % 4 == 3 or turn == 0:
                        rows.append((turn + 1, *_weigh(process)))
                    if turn < OUTAGES - 1:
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
            if (files := sorted(saved.glob(f"{name}_*")))
        ],
    )
    print(
        f"Finished files took at most {watcher.most_bytes / KEEP_BYTES:.0%} of --keep-size, and "
        f"{log.read_text().count('Deleted')} were deleted."
    )
