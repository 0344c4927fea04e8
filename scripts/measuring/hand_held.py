"""The hardest case for speed: a clip as a noisy, moving camera would have shot it."""

from collections.abc import Iterable, Iterator

import av
import cv2
import numpy as np

from rope_stream.image.levels import Array
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays

SWAY = 0.03
"""How far the camera swings to each side, as a fraction of the picture."""
SWAY_FRAMES = 47, 71
NOISE_LEVELS, ROW_NOISE_LEVELS, NOISE_BLUR = 3.0, 0.7, 0.8


def _shoot(plane: Array, number: int, noise: float, random: np.random.Generator) -> Array:
    size = plane.shape[::-1]
    shift = SWAY * np.sin(2 * np.pi * number / np.array(SWAY_FRAMES)) * size
    moved = cv2.warpAffine(
        plane, np.column_stack([np.eye(2), shift]), size, borderMode=cv2.BORDER_REFLECT
    )
    grain = cv2.GaussianBlur(random.standard_normal(plane.shape, np.float32), (0, 0), NOISE_BLUR)
    rows = random.normal(0, ROW_NOISE_LEVELS, (len(plane), 1))
    noisy: Array = moved + noise * (grain * (NOISE_LEVELS / grain.std()) + rows)
    return noisy.round().clip(0, 255).astype(np.uint8)


def hand_held(frames: Iterable[av.VideoFrame], noise: float = 1.0) -> Iterator[av.VideoFrame]:
    """8-bit frames, swayed and given that multiple of the usual coarse noise."""
    random = np.random.default_rng(0)
    for number, frame in enumerate(frames):
        yield frame_from_planes(
            [_shoot(p, number, noise, random) for p in plane_arrays(frame)], frame
        )
