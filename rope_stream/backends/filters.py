"""The filters that the engine and the CPU back ends share, so that they treat edges alike."""

import cv2
import numpy as np

from rope_stream.image.levels import Array

NEAR = np.array([1, 2, 1], np.float32) / 4


def blur(plane: Array, taps: Array) -> Array:
    """The same taps across and down, with the edge repeated."""
    return cv2.sepFilter2D(plane, -1, taps, taps, borderType=cv2.BORDER_REPLICATE)


def multiply(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, a row at a time. Taken whole, it wakes BLAS's threads, which then spin."""
    product: Array = (rows[..., None, :] @ matrix)[..., 0, :]
    return product
