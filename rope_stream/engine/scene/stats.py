"""A frame reduced to a few thousand numbers, which is all that the scene logic needs."""

from functools import cached_property

import cv2
import numpy as np

from rope_stream.backends.interface import Measurement
from rope_stream.image.levels import IDENTITY, Array, Curve
from rope_stream.image.picture import Transfer
from rope_stream.image.transfer import to_levels

BLOCK_CELLS = 4
PEDESTAL = 2.0
"""Levels added before a logarithm, so that noise near black does not count as change."""


def shrink(plane: Array, by: int) -> Array:
    height, width = plane.shape
    return cv2.resize(plane, (width // by, height // by), interpolation=cv2.INTER_AREA)


def mean(values: Array) -> float:
    """Of a plane. Like `quantile`, it is here because NumPy's is slow to start."""
    return float(cv2.mean(values.view(np.uint8) if values.dtype == bool else values)[0])


def quantile(values: Array, share: float) -> float:
    """Without interpolation, and several times quicker than NumPy's on small arrays."""
    rank = int(share * (values.size - 1) + 0.5)
    ranked = values.flatten()
    ranked.partition(rank)
    return float(ranked[rank])


class Glance:
    def __init__(self, measured: Measurement, transfer: Transfer) -> None:
        self.luma, self.value = (to_levels(p, transfer) for p in (measured.luma, measured.value))
        self.brightness = mean(self.value)
        self.peak = float(to_levels(np.array(measured.peak), transfer))

    @cached_property
    def log_luma(self) -> Array:
        """At half size. A change of light is a shift here, however dark the scene."""
        logarithm: Array = np.log(shrink(self.luma, 2) + PEDESTAL)
        return logarithm

    @cached_property
    def colourfulness(self) -> float:
        """How far max(R, G, B) stands above luma, as a share of it: 0 for grey."""
        return (self.brightness - mean(self.luma)) / (self.brightness + PEDESTAL)

    def graded_blocks(self, curve: Curve) -> Array:
        """The mean luma that the curve would give each of 16×9 blocks."""
        below, fraction, luma_share = self._lookup
        lower = curve.take(below)
        graded = (lower + (curve[1:].take(below) - lower) * fraction) * luma_share
        return shrink(graded, BLOCK_CELLS)

    @cached_property
    def _lookup(self) -> tuple[Array, Array, Array]:
        below = np.minimum(self.value, IDENTITY[-2]).astype(np.intp)
        return below, self.value - below, self.luma / np.maximum(self.value, 1e-3)
