"""Measure speed and memory on a clip, each beside a peer in the same run."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from measuring.batches import time_batches
from measuring.peers import FFMPEG_FILTERS, decode, make_clahe
from measuring.rig import has_rtsp_server
from measuring.tables import print_table
from rope_stream import Enhancer
from rope_stream.backends import find_obstacle
from rope_stream.demo.scenes import RATE, night_frames
from rope_stream.media.frames import plane_arrays

Case = tuple[Callable[[Any], object], list[Any]]

GPU_TARGET_FPS = 1000
ROUNDS = 5
TURN = 5
OUR_CASES: dict[str, dict[str, Any]] = {
    "paper, fast analysis": {"preset": "paper", "analysis": "fast"},
    "default, tone only": {"denoise": "off"},
    "default": {},
}
X264 = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "20", "-pix_fmt", "yuv420p"]
FFMPEG = ["ffmpeg", "-v", "error", "-nostdin", "-y"]


def list_gpu_cases(frames: list[av.VideoFrame]) -> dict[str, Case]:
    """`process` waits for the GPU before it returns, so the clock on the host is a fair one."""
    if obstacle := find_obstacle("cuda"):
        print(f"The GPU is left out, since {obstacle.cause}.\n")
        return {}
    import cupy

    print(f"The GPU's target is {GPU_TARGET_FPS} fps at 1080p.\n")
    arrays = [cupy.asarray(frame.to_ndarray(format="rgb24")) for frame in frames]
    return {
        "GPU, default, with transfers": (Enhancer(backend="cuda").process, frames),
        "GPU, default, RGB on the device": (Enhancer(backend="cuda").process, arrays),
    }


def time_frames(clip: Path, count: int) -> None:
    cv2.setNumThreads(1)
    frames, clahe = list(decode(clip, count)), make_clahe()
    lumas = [np.ascontiguousarray(plane_arrays(frame)[0]) for frame in frames]
    cases: dict[str, Case] = {"OpenCV CLAHE, 8×8 tiles": (clahe.apply, lumas)}
    for name, options in OUR_CASES.items():
        cases[name] = Enhancer(backend="numba", **options).process, frames
    cases |= list_gpu_cases(frames)
    times: dict[str, list[float]] = {name: [] for name in cases}
    # Short turns, each compared with CLAHE's own, because a shared machine's speed swings by half.
    for first in list(range(0, len(frames), TURN)) * ROUNDS:
        for name, (process, inputs) in cases.items():
            turn, started = inputs[first : first + TURN], time.perf_counter()
            for input in turn:
                process(input)
            times[name].append((time.perf_counter() - started) / len(turn) * 1000)
    peer = next(iter(times.values()))
    rows = [
        (name, np.median(ms), round(1000 / np.median(ms)), np.median(np.divide(ms, peer)))
        for name, ms in times.items()
    ]
    size = f"{frames[0].width}×{frames[0].height}"
    print_table([f"one {size} frame, one thread", "ms", "fps", "share of CLAHE"], rows)


def _run(command: list[str]) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return time.perf_counter() - started, usage.ru_maxrss / per_megabyte


def time_commands(clip: Path, folder: Path, *, long: bool) -> None:
    output = str(folder / "out.mp4")

    def ours(source: Path) -> list[str]:
        options = ["-o", output, "--overwrite", "--quiet"]
        return [sys.executable, "-m", "rope_stream", "enhance", str(source), *options]

    _run([*ours(clip), "--frames", "2"])
    commands = {"rope-stream": ours(clip)}
    if shutil.which("ffmpeg"):
        for name, filter in ({"transcode": "null"} | FFMPEG_FILTERS).items():
            commands[f"FFmpeg {name}"] = [*FFMPEG, "-i", str(clip), "-vf", filter, *X264, output]
        if long:
            looped = folder / "long.mkv"
            subprocess.run(
                [*FFMPEG, "-stream_loop", "9", "-i", clip, "-c", "copy", looped], check=True
            )
            commands["rope-stream, clip ten times over"] = ours(looped)
    else:
        print("ffmpeg is not installed, so it and the long clip are left out.\n")
    results = {name: _run(command) for name, command in commands.items()}
    own_s = results["rope-stream"][0]
    rows = [(name, s, s / own_s, round(peak)) for name, (s, peak) in results.items()]
    print_table(["whole command, x264 veryfast", "s", "times rope-stream's", "peak MB"], rows)


def generate_clip(path: Path) -> Path:
    with av.open(path, "w") as container:
        stream = container.add_stream(
            "libx264", RATE, {"preset": "veryfast"}, width=1920, height=1080
        )
        for frame in map(partial(av.VideoFrame.from_ndarray, format="rgb24"), night_frames()):
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "clip", nargs="?", type=Path, help="8-bit YUV; by default the demo at 1080p"
    )
    parser.add_argument("--frames", type=int, default=40, help="to time one by one")
    parser.add_argument("--quick", action="store_true", help="only time single frames")
    parser.add_argument("--long", action="store_true", help="also run the clip ten times over")
    parser.add_argument("--live", action="store_true", help="only time the preview's window")
    parser.add_argument(
        "--soak", action="store_true", help="only record and preview for 10 minutes"
    )
    parser.add_argument("--batch", action="store_true", help="only time batches of short clips")
    arguments = parser.parse_args()
    if (arguments.live or arguments.soak) and not (has_rtsp_server() and shutil.which("Xvfb")):
        sys.exit("This needs GStreamer's RTSP server and Xvfb. .ci/run lists the packages.")
    with tempfile.TemporaryDirectory() as folder:
        try:
            clip = arguments.clip or generate_clip(Path(folder, "night.mp4"))
            if arguments.live or arguments.soak:
                from measuring import live

                (live.soak if arguments.soak else live.time_preview)(clip, Path(folder))
                return
            if arguments.batch:
                time_batches(clip, Path(folder))
                return
            # Commands first: on Linux a child's peak memory starts from its parent's.
            if not arguments.quick:
                time_commands(clip.absolute(), Path(folder), long=arguments.long)
            time_frames(clip, max(arguments.frames, 1))
        except av.FFmpegError as error:
            sys.exit(f"Cannot read {arguments.clip}: {error.strerror}. Name a video file.")


if __name__ == "__main__":
    main()
