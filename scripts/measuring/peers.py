"""The methods that are compared, each as a function from a clip to its enhanced frames."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import av
import cv2

from environment import ROOT
from rope_stream import Enhancer
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays

Method = Callable[[Path, int], Iterator[av.VideoFrame]]

FFMPEG_FILTERS = {"histeq": "histeq", "normalize": "normalize=smoothing=30", "eq": "eq=gamma=2"}


def make_clahe() -> cv2.CLAHE:
    return cv2.createCLAHE(clipLimit=4, tileGridSize=(8, 8))


PORCH = ROOT.parent / "shared/data/visits/porch_raccoon_insects.mp4"
"""A real camera's noise, at 1080p and 20 frames a second. It is measured where it is found."""


def decode(path: Path, count: int) -> Iterator[av.VideoFrame]:
    with av.open(path) as container:
        yield from islice(container.decode(video=0), count)


def _ours(path: Path, count: int, **options: Any) -> Iterator[av.VideoFrame]:
    return map(Enhancer(**options).process, decode(path, count))


def clahe_frames(path: Path, count: int) -> Iterator[av.VideoFrame]:
    clahe, converter = make_clahe(), Converter()
    for frame in decode(path, count):
        frame = converter.convert(frame, Layout.of(frame).in_format("yuvj420p"))
        luma, *chroma = plane_arrays(frame)
        yield frame_from_planes([clahe.apply(luma), *chroma], frame)


def _ffmpeg(path: Path, count: int, filter: str) -> Iterator[av.VideoFrame]:
    command = ["ffmpeg", "-v", "error", "-nostdin", "-noautorotate", "-i", f"file:{path}"]
    command += ["-frames:v", str(count), "-vsync", "passthrough", "-an"]
    command += ["-vf", f"{filter},scale=out_range=tv,format=yuv420p", "-c:v", "rawvideo"]
    with (
        subprocess.Popen([*command, "-f", "nut", "-"], stdout=subprocess.PIPE) as process,
        av.open(process.stdout, "r") as container,
    ):
        yield from container.decode(video=0)


def list_methods() -> dict[str, Method]:
    methods: dict[str, Method] = {
        "rope-stream": _ours,
        "ROPE per frame": partial(_ours, preset="paper", analysis="fast"),
        "CLAHE": clahe_frames,
    }
    if shutil.which("ffmpeg"):
        return methods | {name: partial(_ffmpeg, filter=f) for name, f in FFMPEG_FILTERS.items()}
    print("ffmpeg is not installed, so its filters are left out.\n")
    return methods
