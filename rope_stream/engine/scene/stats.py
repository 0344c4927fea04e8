"""A frame's statistics, from a 64×36 overview. Cuts, limits and smoothing need no more."""

from functools import cached_property

import cv2
import numpy as np

from rope_stream.backends.interface import Measurement
from rope_stream.image.levels import Array
from rope_stream.image.picture import Transfer
from rope_stream.image.transfer import to_levels

COLOUR_ROUNDING = 3.0
"""Levels of max(R, G, B) - Y that rounding and a camera's off-grey black can give."""
LOG_OFFSET = 2.0
"""Levels added before a logarithm, so that noise near black does not count as change."""


def shrink(plane: Array, by: int) -> Array:
    height, width = plane.shape
    return cv2.resize(plane, (width // by, height // by), interpolation=cv2.INTER_AREA)


def mean(values: Array) -> float:
    """A plane's mean. NumPy's has more overhead on arrays this small."""
    return float(cv2.mean(values.view(np.uint8) if values.dtype == bool else values)[0])


def multiply(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, a row at a time. Taken whole, it wakes BLAS's threads, which then spin."""
    product: Array = (rows[..., None, :] @ matrix)[..., 0, :]
    return product


def quantile(values: Array, fraction: float) -> float:
    """The nearest-rank quantile. It is several times faster than NumPy's on small arrays."""
    rank = int(fraction * (values.size - 1) + 0.5)
    ranked = values.flatten()
    ranked.partition(rank)
    return float(ranked[rank])


class FrameStats:
    def __init__(self, measured: Measurement, transfer: Transfer) -> None:
        self.luma, self.value = (to_levels(p, transfer) for p in (measured.luma, measured.value))
        self.brightness = mean(self.value)

    @cached_property
    def log_luma(self) -> Array:
        """Log luma at half the overview's size. A change of exposure adds a constant to it."""
        logarithm: Array = np.log(shrink(self.luma, 2) + LOG_OFFSET)
        return logarithm

    @cached_property
    def colourfulness(self) -> float:
        """Mean max(R, G, B) - Y as a fraction of mean brightness. It is 0 for a grey picture."""
        return mean(np.maximum(self.value - self.luma - COLOUR_ROUNDING, 0)) / (
            self.brightness + LOG_OFFSET
        )
