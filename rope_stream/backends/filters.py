"""The filters that the engine and the CPU back ends share, so that they treat edges alike."""

import cv2
import numpy as np

from rope_stream.image.levels import Array

NEAR = np.array([1, 2, 1], np.float32) / 4


def blur(plane: Array, taps: Array) -> Array:
    """The same taps across and down, with the edge repeated."""
    return cv2.sepFilter2D(plane, -1, taps, taps, borderType=cv2.BORDER_REPLICATE)


def block_means(plane: Array, side: int) -> Array:
    """Of a plane that holds whole blocks. The side is a power of two."""
    # OpenCV has vector code for halving, and for no other factor.
    for _ in range(side.bit_length() - 1):
        plane = cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return plane


def spread_blocks(blocks: Array, side: int) -> Array:
    """Each block's value at all of its pixels."""
    return cv2.resize(blocks, None, None, side, 1, cv2.INTER_NEAREST).repeat(side, axis=0)


def multiply(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, a row at a time. Taken whole, it wakes BLAS's threads, which then spin."""
    product: Array = (rows[..., None, :] @ matrix)[..., 0, :]
    return product
