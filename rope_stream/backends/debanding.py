"""The broad mean that flat areas are drawn towards, to melt a codec's one-code steps and blocks."""

import cv2
import numpy as np

from rope_stream.backends.filters import blur
from rope_stream.rope.levels import Array

CELL = 8
TAPS = np.array([1, 4, 6, 4, 1], np.float32) / 16


def plan_debanding(plane: Array, reach: float) -> tuple[Array, Array]:
    """The broad mean, and how far a sample may move to it, for each row of cells at full width.

    That is `reach` where the cells around differ by no more than rounding, and nothing near an
    edge, which would otherwise grow a halo.
    """
    height, width = plane.shape
    rows = plane[min(CELL // 2, height - 1) :: CELL].astype(np.float32)
    cells = cv2.resize(rows, (-(-width // CELL), len(rows)), interpolation=cv2.INTER_AREA)
    broad = blur(cells, TAPS)
    spread = blur((cells - broad) ** 2, TAPS)
    allowed: Array = reach / (1 + (spread / reach**2) ** 2)
    return cv2.resize(broad, (width, len(rows))), cv2.resize(allowed, (width, len(rows)))
