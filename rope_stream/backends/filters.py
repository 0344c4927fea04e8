"""The one blur that the CPU back ends share, so that they treat edges alike."""

import cv2

from rope_stream.image.levels import Array


def blur(plane: Array, taps: Array) -> Array:
    """The same taps across and down, with the edge repeated."""
    return cv2.sepFilter2D(plane, -1, taps, taps, borderType=cv2.BORDER_REPLICATE)
