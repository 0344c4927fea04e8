"""The frames that are timed and profiled: the first clip, at set sizes, as it is and noisy."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import av

from measuring.frames import tile_frame, to_and_fro
from measuring.gpu.step import Setup
from measuring.hand_held import hand_held
from measuring.peers import decode

FRAMES = 10
SETTLING_FRAMES = 12
"""A shot's first frames cost more, and the first of all compiles."""
SIZES = ("1080p", "4K")
SCENES = ("fixed", "noisy")


def make_frames(setup: Setup, scene: str) -> list[av.VideoFrame]:
    """At 1080p. A noisy scene's camera sways too."""
    size = (128, 72) if setup.is_emulated else (1920, 1080)
    frames = [frame.reformat(*size, "yuv420p") for frame in decode(setup.clips[0], FRAMES)]
    return list(hand_held(frames)) if scene == "noisy" else frames


def play(frames: list[av.VideoFrame], size: str, *, on_device: bool = False) -> Iterator[Any]:
    """Without end. On the device they are RGB, the one kind of picture that is taken there."""
    inputs: list[Any] = [*map(tile_frame, frames)] if size == "4K" else frames
    if on_device:
        import cupy

        inputs = [cupy.asarray(frame.to_ndarray(format="rgb24")) for frame in inputs]
    return cycle(to_and_fro(inputs))
