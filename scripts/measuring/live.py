"""The live commands against an RTSP camera on loopback: the preview's delay, and a soak."""

import os
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import av
import numpy as np
import psutil
from av.video.frame import PictureType

from measuring.hand_held import hand_held
from measuring.peers import PORCH, decode
from measuring.rig import RtspCamera, virtual_screen
from measuring.tables import print_table
from rope_stream.pipeline.shedding import SHEDDING_NOTICE
from rope_stream.settings.cameras import choose_cameras
from rope_stream.viewer.preview.meter import Meter
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.window.window import Window

RATE, BITS_PER_PIXEL = 30, 0.1085
SETTLE_S, WATCH_S = 3, 20
CASES: dict[str, dict[str, Any]] = {
    "no enhancement": {"strength": 0, "denoise": "off"},
    "default": {},
}


def make_camera_clip(
    source: Path,
    path: Path,
    seconds: int,
    *,
    moves: bool = False,
    height: int = 720,
    rate: int = RATE,
) -> Path:
    """As a camera encodes: no B-frames, a key frame every two seconds, and 3 Mbit/s for 720p30."""
    width = height * 16 // 9
    frames = [frame.reformat(width, height, "yuv420p") for frame in decode(source, 150)]
    frames = list(hand_held(frames)) if moves else frames
    bitrate = round(BITS_PER_PIXEL * width * height * rate)
    options = {"preset": "superfast", "tune": "zerolatency", "g": str(2 * rate), "b": str(bitrate)}
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", rate, options, width=width, height=height)
        for number, frame in enumerate(islice(cycle(frames + frames[::-1]), seconds * rate)):
            frame.pts, frame.time_base, frame.pict_type = (
                number,
                Fraction(1, rate),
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


def _repeat_packets(source: Path, path: Path, seconds: int) -> Path:
    """Again and again as they are, since encoding them anew would wipe out the noise."""
    with av.open(path, "w") as container, av.open(source) as first:
        stream, rate = (
            container.add_stream_from_template(first.streams.video[0]),
            first.streams.video[0].guessed_rate,
        )
        assert rate
        stored = [
            (bytes(packet), packet.is_keyframe) for packet in first.demux(video=0) if packet.size
        ]
        for number, (data, is_keyframe) in enumerate(islice(cycle(stored), int(seconds * rate))):
            packet = av.Packet(data)
            packet.stream, packet.is_keyframe, packet.time_base = (
                stream,
                is_keyframe,
                1 / Fraction(rate.numerator, rate.denominator),
            )
            packet.pts = packet.dts = number
            container.mux(packet)
    return path


def time_preview(source: Path, folder: Path) -> None:
    scenes: dict[str, Callable[[Path, int], Path]] = {
        "1080p30, as it is": partial(make_camera_clip, source, height=1080),
        "720p30, moving and noisy": partial(make_camera_clip, source, moves=True),
    }
    if PORCH.exists():
        scenes["a noisy porch camera, 1080p20"] = partial(_repeat_packets, PORCH)
    rows = []
    for scene, make_clip in scenes.items():
        clip = make_clip(folder / "camera.mkv", SETTLE_S + WATCH_S + 4)
        with RtspCamera(clip) as camera, virtual_screen() as os.environ["DISPLAY"]:
            rows += [(scene, name, *_watch(camera.address(), own)) for name, own in CASES.items()]
    figures = ["fps", "dropped", "median ms", "95% ms", "work shed", "CPU stolen"]
    print_table(["over RTSP to a window", "case", *figures], rows)
