"""The filters that the engine and the CPU back ends share, so that they treat edges alike."""

import cv2
import numpy as np

from rope_stream.image.levels import Array

NEAR = np.array([1, 2, 1], np.float32) / 4


def blur(plane: Array, taps: Array) -> Array:
    """The same taps across and down, with the edge repeated."""
    return cv2.sepFilter2D(plane, -1, taps, taps, borderType=cv2.BORDER_REPLICATE)


def block_means(plane: Array, side: int) -> Array:
    """The side is a power of two."""
    height, width = (-(-size // side) for size in plane.shape[:2])
    missing = 0, height * side - plane.shape[0], 0, width * side - plane.shape[1]
    if any(missing):
        plane = cv2.copyMakeBorder(plane, *missing, cv2.BORDER_REPLICATE)
    # OpenCV has vector code for halving, and for no other factor.
    while side > 1:
        side //= 2
        plane = cv2.resize(plane, (width * side, height * side), interpolation=cv2.INTER_AREA)
    return plane


def spread_blocks(blocks: Array, height: int, width: int, like: Array) -> Array:
    """Each block's value at all of its pixels, cut to the size of `like`."""
    wide = cv2.resize(blocks, None, None, width, 1, cv2.INTER_NEAREST)[:, : like.shape[1]]
    return wide.repeat(height, axis=0)[: len(like)]
