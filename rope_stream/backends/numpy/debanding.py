"""The broad mean that flat areas are drawn towards, to melt a codec's one-code steps and blocks."""

import cv2
import numpy as np

from rope_stream.backends.constants import CELL, CELL_TAPS, first_cell_row
from rope_stream.backends.filters import blur
from rope_stream.image.levels import Array


def plan_debanding(cells: Array, max_change: float) -> tuple[Array, Array]:
    """The broad mean at each cell, and how far a sample there may move to it.

    That is `max_change` where the cells around differ by no more than rounding, and nothing near an
    edge, which would otherwise grow a halo.
    """
    broad = blur(cells, CELL_TAPS)
    spread = blur((cells - broad) ** 2, CELL_TAPS)
    return broad, max_change / (1 + (spread / max_change**2) ** 2)


def deband(base: Array, plane: Array, max_change: float) -> Array:
    """The change that evens out the steps in `base`."""
    height, width = plane.shape
    rows = np.pad(plane[first_cell_row(height) :: CELL], ((0, 0), (0, -width % CELL)), mode="edge")
    cells = rows.reshape(len(rows), -1, CELL).mean(axis=2, dtype=np.float32)
    position = ((np.arange(height, dtype=np.float32) - CELL // 2) / CELL).clip(0, len(cells) - 1)
    above = position.astype(np.intp)
    below, fraction = np.minimum(above + 1, len(cells) - 1), position[:, None] % 1
    wide = (cv2.resize(p, rows.shape[::-1])[:, :width] for p in plan_debanding(cells, max_change))
    target, limit = (p[above] + fraction * (p[below] - p[above]) for p in wide)
    change: Array = (target - base).clip(-limit, limit)
    return change
