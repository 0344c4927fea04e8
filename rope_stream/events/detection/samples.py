"""The small copies of frames in which events are sought."""

import math
from functools import cached_property

import cv2
import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture
from rope_stream.image.transfer import to_levels

INTERVAL_S = 0.1
CELLS = 14_400
"""More would see smaller things, and more noise. At 1080p a cell is 12 pixels wide."""
MIN_CELL = 4
"""In pixels. A codec's ringing averages out over its smallest block, and not over less."""
MIN_CELLS = 3600
"""A tiny picture gets smaller cells, so that it has this many. Else a small animal fills none."""
MAX_DETAIL_PIXELS = 12 * CELLS


def count_cells(height: int, width: int) -> tuple[int, int]:
    """The rows and columns into which a picture of that size is divided."""
    least_side = min(MIN_CELL, math.sqrt(height * width / MIN_CELLS))
    side = max(math.sqrt(height * width / CELLS), least_side, 1)
    return max(round(height / side), 1), max(round(width / side), 1)


class Sample:
    def __init__(
        self, picture: Picture, time_s: float, shape: tuple[int, int], file: int = 0
    ) -> None:
        """`shape` is that of its cells. `file` counts the files that follow one another."""
        self.time_s, self.file, self._shape, self._encoding = time_s, file, shape, picture.encoding
        detail = picture.luma
        # OpenCV halves far faster than it shrinks by any other factor.
        while detail.size > MAX_DETAIL_PIXELS and min(detail.shape) > 1:
            even = detail[: len(detail) & ~1, : detail.shape[1] & ~1]
            detail = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        self.detail = detail.copy()
        """Luma's codes at a finer size than the cells."""

    @cached_property
    def cells(self) -> Array:
        """Mean luma, in levels. Every second sample is seldom asked for it."""
        size, encoding = self._shape[::-1], self._encoding
        codes = cv2.resize(self.detail.astype(np.float32), size, interpolation=cv2.INTER_AREA)
        return to_levels(np.maximum(encoding.to_signal(codes), 0), encoding.transfer)

    def measure_sharpness(self, box: Area) -> float:
        """The finest detail's share of the contrast in those cells."""
        down, across = np.divide(self.detail.shape, self.cells.shape)
        rows = slice(int(box.top * down), math.ceil(box.bottom * down))
        part = self.detail[rows, int(box.left * across) : math.ceil(box.right * across)]
        smooth = cv2.GaussianBlur(part.astype(np.float32), (3, 3), 0)  # Noise is no sharpness.
        fine, whole = (cv2.meanStdDev(p)[1].item() for p in (cv2.Laplacian(smooth, -1), smooth))
        return float(fine / (whole + 1))
