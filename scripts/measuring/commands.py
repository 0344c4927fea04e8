"""The whole command against FFmpeg, and how long it takes to start."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from measuring.peers import FFMPEG_FILTERS, decode
from measuring.tables import print_table

OURS = [sys.executable, "-m", "rope_stream"]
X264 = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "20", "-pix_fmt", "yuv420p"]
SAME_ENCODER = ["--encoder-preset", "veryfast"]
FFMPEG = ["ffmpeg", "-v", "error", "-nostdin", "-y"]
NEAREST_CHAIN = "hqdn3d,histeq"
"""Denoising and then equalising: the nearest that FFmpeg comes to our job."""
STARTS = 7


class Cost(NamedTuple):
    seconds: float
    peak_mb: float
    cpu_s: float


def measure_command(command: list[str], **settings: str) -> Cost:
    silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    started = time.perf_counter()
    process = os.posix_spawnp(command[0], command, os.environ | settings, file_actions=silence)
    _, status, usage = os.wait4(process, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    cpu_s = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - started, usage.ru_maxrss / per_megabyte, cpu_s)


def _enhance(source: Path, output: Path, *options: str) -> list[str]:
    return [*OURS, "enhance", str(source), "-o", str(output), "--overwrite", "--quiet", *options]


def time_commands(clip: Path, folder: Path, rounds: int, *, long: bool) -> None:
    """Each ratio is taken within one round, because a shared machine's speed drifts."""
    output = folder / "out.mp4"
    measure_command(_enhance(clip, output, "--frames", "2"))
    commands = {
        "rope-stream": _enhance(clip, output, *SAME_ENCODER),
        "rope-stream, with its default encoder settings": _enhance(clip, output),
    }
    if has_ffmpeg := bool(shutil.which("ffmpeg")):
        for name, filter in (
            {"transcode": "null", NEAREST_CHAIN: NEAREST_CHAIN} | FFMPEG_FILTERS
        ).items():
            command = [*FFMPEG, "-i", str(clip), "-vf", filter, *X264, str(output)]
            commands[f"FFmpeg {name}"] = command
    else:
        print("ffmpeg is not installed, so it and the long clip are left out.\n")
    results = np.array([[*map(measure_command, commands.values())] for _ in range(rounds)])
    seconds, peaks, _ = results.T
    rows: list[tuple[object, ...]] = [
        (name, np.median(s), *(np.median(s / ours) for ours in seconds[:2]), round(max(peak)))
        for name, s, peak in zip(commands, seconds, peaks, strict=True)
    ]
    if long and has_ffmpeg:
        looped = folder / "long.mkv"
        repeat = ["-stream_loop", "9", "-i", str(clip), "-c", "copy", str(looped)]
        subprocess.run([*FFMPEG, *repeat], check=True)
        long_s, peak, _ = measure_command(_enhance(looped, output, *SAME_ENCODER))
        rows.append(
            ("rope-stream, ten times over", long_s, long_s / np.median(seconds[0]), "", round(peak))
        )
    ratios = ["times ours", "times ours with its defaults"]
    print_table(["whole command, x264 veryfast", "s", *ratios, "peak MB"], rows)


def time_starts(clip: Path, folder: Path) -> None:
    [frame], still = decode(clip, 1), folder / "still.png"
    cv2.imwrite(str(still), frame.to_ndarray(format="bgr24", width=640, height=480))
    two_frames = _enhance(clip, folder / "out.mp4", "--frames", "2", "--backend", "numba")
    commands = {
        "Python importing NumPy, OpenCV and PyAV": [sys.executable, "-c", "import numpy, cv2, av"],
        "--help": [*OURS, "--help"],
        "a 640×480 still": _enhance(still, folder / "out.png"),
        "two frames of the clip": two_frames,
    }
    rounds = [[measure_command(command)[0] for command in commands.values()] for _ in range(STARTS)]
    times = dict(zip(commands, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    times["the same, compiling first"] = measure_command(
        two_frames, NUMBA_CACHE_DIR=str(folder / "cache")
    )[0]
    peer_s = next(iter(times.values()))
    print_table(
        ["start-up", "s", "times the imports"], [(n, s, s / peer_s) for n, s in times.items()]
    )
