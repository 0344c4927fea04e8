"""How many small cameras one `record` keeps up with."""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

import psutil

from measuring.commands import OURS
from measuring.live import make_camera_clip
from measuring.mediamtx import MediaServer
from measuring.soak import HEIGHT, RATE, fetch
from measuring.tables import print_table
from rope_stream.pipeline.shedding import SHEDDING_NOTICE

CAMERAS = [f"camera{number}" for number in range(8)]
SETTLE_S, WATCH_S = 15, 45


def _record(clip: Path, folder: Path) -> list[object]:
    config, log = folder / "cameras.toml", folder / "record.log"
    command = [*OURS, "record", "--config", str(config), "-o", str(folder / "recordings")]
    with MediaServer(folder, dict.fromkeys(CAMERAS, clip)) as server, log.open("w") as said:
        config.write_text(
            "".join(f"[cameras.{n}]\nsource = '{server.address(n)}'\n" for n in CAMERAS)
        )
        with subprocess.Popen(
            [*command, "--web", "--port", "0"], stdout=subprocess.PIPE, stderr=said, text=True
        ) as recorder:
            try:
                assert recorder.stdout
                address, process = recorder.stdout.readline().strip(), psutil.Process(recorder.pid)
                statuses: list[list[dict[str, Any]]] = []
                for pause_s in (SETTLE_S, WATCH_S):
                    process.cpu_percent()
                    time.sleep(pause_s)
                    statuses.append([*json.loads(fetch(address, "/status"))["cameras"].values()])
                cores = process.cpu_percent() / 100
            finally:
                recorder.terminate()
    before, after = (sum(camera["drops"] for camera in status) for status in statuses)
    slowest = min(camera["fps"] for camera in statuses[-1])
    return [slowest, after - before, "yes" if SHEDDING_NOTICE in log.read_text() else "no", cores]


def time_cameras(source: Path, folder: Path) -> None:
    rows = []
    for scene, moves in (("as it is", False), ("moving and noisy", True)):
        clip = folder / "camera.mkv"
        make_camera_clip(
            source, clip, 2 * (SETTLE_S + WATCH_S), moves=moves, height=HEIGHT, rate=RATE
        )
        rows.append((scene, *_record(clip, folder)))
    figures = ["slowest fps", "dropped", "work shed", "cores used"]
    print_table([f"{len(CAMERAS)} cameras, {HEIGHT}p at {RATE} fps", *figures], rows)
