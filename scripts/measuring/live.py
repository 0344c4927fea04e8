"""The live commands against an RTSP camera on loopback: the preview's delay, and a soak."""

import os
import subprocess
import time
from contextlib import ExitStack
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import av
import numpy as np
import psutil
from av.video.frame import PictureType

from measuring.commands import OURS
from measuring.hand_held import hand_held
from measuring.peers import decode
from measuring.rig import RtspCamera, virtual_screen
from measuring.tables import print_table
from rope_stream.live.cameras import choose_cameras
from rope_stream.live.preview.meter import Meter
from rope_stream.live.preview.session import Session
from rope_stream.live.window.window import Window
from rope_stream.pipeline.shedding import SHEDDING_NOTICE

RATE, WIDTH, HEIGHT = 30, 1280, 720
SETTLE_S, WATCH_S = 3, 20
CASES: dict[str, dict[str, Any]] = {
    "no enhancement": {"strength": 0, "denoise": "off"},
    "webcam preset": {"preset": "webcam"},
}
SOAK_S, RECONNECTS = 600, 20
FREEZE_S = 7


def make_camera_clip(source: Path, path: Path, seconds: int, *, moves: bool = False) -> Path:
    """As a camera encodes: 3 Mbit/s, no B-frames, and a key frame every two seconds."""
    frames = [frame.reformat(WIDTH, HEIGHT, "yuv420p") for frame in decode(source, 150)]
    frames = list(hand_held(frames)) if moves else frames
    options = {"preset": "superfast", "tune": "zerolatency", "g": str(2 * RATE), "b": "3M"}
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", RATE, options, width=WIDTH, height=HEIGHT)
        for number, frame in enumerate(islice(cycle(frames + frames[::-1]), seconds * RATE)):
            frame.pts, frame.time_base, frame.pict_type = (
                number,
                Fraction(1, RATE),
                PictureType.NONE,
            )
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


class _Stopwatch(Meter):
    def __init__(self) -> None:
        super().__init__()
        self.shown: list[tuple[float, float, int]] = []

    def count(self, number: int, arrived: float, *, is_paused: bool) -> None:
        super().count(number, arrived, is_paused=is_paused)
        self.shown.append((time.monotonic(), arrived, number))


def _stolen_since(before: Any) -> str:
    """The share of the time that a virtual machine's host gave to others."""
    spent = {name: s - getattr(before, name) for name, s in psutil.cpu_times()._asdict().items()}
    return f"{spent.get('steal', 0) / sum(spent.values()):.0%}"


def _watch(address: str, options: dict[str, Any]) -> list[object]:
    before, said = psutil.cpu_times(), list[str]()
    [camera] = choose_cameras([address], None, duration=SETTLE_S + WATCH_S, quiet=True, **options)
    with Window(print) as window, Session(camera, None, said.append, loops=False) as session:
        window.meter = stopwatch = _Stopwatch()
        if session.wait_for_picture():
            window.show(session)
    log = np.array(stopwatch.shown)
    shown, arrived, numbers = log[log[:, 0] > log[0, 0] + SETTLE_S].T
    dropped = int(np.ptp(numbers)) + 1 - len(numbers)
    return [
        (len(shown) - 1) / np.ptp(shown),
        dropped,
        *np.percentile(shown - arrived, (50, 95)) * 1000,
        "yes" if SHEDDING_NOTICE in said else "no",
        _stolen_since(before),
    ]


def time_preview(source: Path, folder: Path) -> None:
    rows = []
    for scene, moves in (("as it is", False), ("moving and noisy", True)):
        clip = make_camera_clip(source, folder / "camera.mkv", SETTLE_S + WATCH_S + 4, moves=moves)
        with RtspCamera(clip) as camera, virtual_screen() as os.environ["DISPLAY"]:
            rows += [(scene, name, *_watch(camera.address(), own)) for name, own in CASES.items()]
    figures = ["fps", "dropped", "median ms", "95% ms", "work shed", "CPU stolen"]
    print_table(["720p30 over RTSP to a window", "case", *figures], rows)


def soak(source: Path, folder: Path) -> None:
    """`record` and `preview --web` together. The camera is killed and frozen in turn."""
    turn_s = SOAK_S // RECONNECTS
    clip = make_camera_clip(source, folder / "camera.mkv", turn_s + 10)
    with RtspCamera(clip) as camera, ExitStack() as running:
        arguments = {
            "record": ["-o", str(folder / "recordings"), "--segment", "15s"],
            "preview": ["--web", "--port", "0"],
        }
        processes = {}
        for name, own in arguments.items():
            command = [*OURS, name, camera.address(), *own, "--quiet"]
            log = running.enter_context((folder / f"{name}.log").open("w"))
            process = running.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            running.callback(process.terminate)
            processes[name] = psutil.Process(process.pid)
        rows, started = [], time.monotonic()
        for turn in range(RECONNECTS + 1):
            time.sleep(max(started + (turn + 1) * turn_s - time.monotonic(), 0))
            for name, watched in processes.items():
                if turn % 5 == 0:
                    done = (folder / f"{name}.log").read_text().count("is back")
                    rows.append((name, (turn + 1) * turn_s, done, *_weigh(watched)))
            if turn < RECONNECTS:
                _interrupt(camera, freezes=turn % 2 == 1)
    print_table(["soak", "s", "reconnects", "MB", "threads", "open files"], sorted(rows))


def _weigh(process: psutil.Process) -> list[int]:
    """The median of a few looks, since two segments are open for a moment at each change."""
    looks = []
    for _ in range(9):
        looks.append((process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()))
        time.sleep(0.4)
    return [round(figure) for figure in np.median(looks, axis=0)]


def _interrupt(camera: RtspCamera, *, freezes: bool) -> None:
    if freezes:
        camera.freeze()
        time.sleep(FREEZE_S)
        camera.thaw()
    else:
        camera.kill()
        camera.start()
