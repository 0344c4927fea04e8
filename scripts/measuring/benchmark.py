"""Measure speed and memory on a clip, each beside a peer in the same run."""

import argparse
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import av

from measuring.batches import time_batches
from measuring.commands import time_commands, time_starts
from measuring.frames import time_frames
from measuring.mediamtx import find_mediamtx
from measuring.rig import has_rtsp_server
from measuring.soak import soak
from rope_stream.demo.scenes import RATE, night_frames

PARTS = {
    "quick": "only time single frames",
    "host-work": "only time the host's part of a frame beside CUDA, with no GPU",
    "long": "also run the clip ten times over",
    "batch": "only time batches of short clips",
    "chunks": "only time a 20-minute clip in chunks and in one piece",
    "events": "only measure the search for events beside DVR-Scan, on the evaluation data",
    "live": "only time the preview's window",
    "cameras": "only record eight small cameras at once",
    "soak": "only record four cameras for a long time, through outages",
}


def generate_clip(path: Path) -> Path:
    with av.open(path, "w") as container:
        stream = container.add_stream(
            "libx264", RATE, {"preset": "veryfast"}, width=1920, height=1080
        )
        for frame in map(partial(av.VideoFrame.from_ndarray, format="rgb24"), night_frames()):
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def measure(
    part: str | None, clip: Path, folder: Path, frames: int, rounds: int, minutes: int
) -> None:
    if part in ("soak", "cameras"):
        if not (find_mediamtx() and shutil.which("ffmpeg")):
            sys.exit("This needs mediamtx and ffmpeg. .ci/run installs them.")
        from measuring.cameras import time_cameras

        (partial(soak, minutes=minutes) if part == "soak" else time_cameras)(clip, folder)
    elif part == "live":
        if not (has_rtsp_server() and shutil.which("Xvfb")):
            sys.exit("This needs GStreamer's RTSP server and Xvfb. .ci/run lists the packages.")
        from measuring import live

        live.time_preview(clip, folder)
    elif part == "chunks":
        from measuring.chunks import time_chunks

        time_chunks(clip, folder)
    elif part == "host-work":
        if not shutil.which("g++"):
            sys.exit("This needs g++, to emulate the GPU. Install it.")
        from measuring.host_work import time_host_work

        time_host_work(clip, frames)
    elif part == "batch":
        time_batches(clip, folder)
    else:
        # Commands first: on Linux a child's peak memory starts from its parent's.
        if part != "quick":
            time_commands(clip, folder, rounds, long=part == "long")
            time_starts(clip, folder)
        time_frames(clip, frames)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "clip", nargs="?", type=Path, help="8-bit YUV; by default the demo at 1080p"
    )
    parser.add_argument("--frames", type=int, default=48, help="to time one by one")
    parser.add_argument("--rounds", type=int, default=3, help="of the whole commands")
    parser.add_argument("--minutes", type=int, default=20, help="of the soak")
    parts = parser.add_mutually_exclusive_group()
    for name, help in PARTS.items():
        parts.add_argument(f"--{name}", action="store_const", const=name, dest="part", help=help)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "events":
            from measuring.events import time_events

            time_events(Path(folder))
            return
        try:
            clip = arguments.clip or generate_clip(Path(folder, "night.mp4"))
            counts = (max(n, 1) for n in (arguments.frames, arguments.rounds, arguments.minutes))
            measure(arguments.part, clip.absolute(), Path(folder), *counts)
        except av.FFmpegError as error:
            sys.exit(f"Cannot read {arguments.clip}: {error.strerror}. Name a video file.")


if __name__ == "__main__":
    main()
