"""The small copies of frames in which events are sought."""

import math
from typing import NamedTuple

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


class Sample(NamedTuple):
    time_s: float
    cells: Array
    """Mean luma, in levels."""
    detail: Array
    """Luma's codes at a finer size."""
    file: int = 0
    """Which it is from, of the files that follow one another."""

    @classmethod
    def of(cls, picture: Picture, time_s: float) -> "Sample":
        detail, encoding = picture.luma, picture.encoding
        least_side = min(MIN_CELL, math.sqrt(detail.size / MIN_CELLS))
        side = max(math.sqrt(detail.size / CELLS), least_side, 1)
        height, width = (max(round(size / side), 1) for size in detail.shape)
        # OpenCV halves far faster than it shrinks by any other factor.
        while detail.size > MAX_DETAIL_PIXELS and min(detail.shape) > 1:
            even = detail[: len(detail) & ~1, : detail.shape[1] & ~1]
            detail = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        codes = cv2.resize(detail.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA)
        cells = to_levels(np.maximum(encoding.to_signal(codes), 0), encoding.transfer)
        return cls(time_s, cells, detail.copy())

    def measure_sharpness(self, box: Area) -> float:
        """The finest detail's share of the contrast in those cells."""
        down, across = np.divide(self.detail.shape, self.cells.shape)
        rows = slice(int(box.top * down), math.ceil(box.bottom * down))
        part = self.detail[rows, int(box.left * across) : math.ceil(box.right * across)]
        smooth = cv2.GaussianBlur(part.astype(np.float32), (3, 3), 0)  # Noise is no sharpness.
        fine, whole = (cv2.meanStdDev(p)[1].item() for p in (cv2.Laplacian(smooth, -1), smooth))
        return float(fine / (whole + 1))
