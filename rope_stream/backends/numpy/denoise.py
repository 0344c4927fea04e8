"""Denoising: a running mean over time where nothing moves, then a filter that keeps edges."""

import cv2
import numpy as np

from rope_stream.backends import constants
from rope_stream.backends.constants import BLOCK
from rope_stream.backends.debanding import CELL, plan_debanding
from rope_stream.backends.filters import blur
from rope_stream.backends.interface import Grain
from rope_stream.picture import FINE_TOP
from rope_stream.rope.levels import Array

NEAR = np.array([1, 2, 1], np.float32) / 4
WIDE = np.array([1, 0, 2, 0, 1], np.float32) / 4


def block_means(plane: Array) -> Array:
    padded = np.pad(plane, [(0, -size % BLOCK) for size in plane.shape], mode="edge")
    height, width = (size // BLOCK for size in padded.shape)
    return cv2.resize(padded, (width, height), interpolation=cv2.INTER_AREA)


def update_uncertainty(uncertainty: Array, difference: Array, variance: float) -> Array:
    """One Kalman step per block, with motion as the process noise.

    The result is both the weight of the new frame and the share of the noise's variance that is
    left. It nears 1 where something moves, so nothing of the old picture trails behind.
    """
    expected = 1 + uncertainty
    shift = blur(block_means(difference) ** 2, NEAR) * (BLOCK**2 / variance)
    energy = blur(block_means(difference**2), NEAR) / variance
    doubt = uncertainty + constants.DRIFT
    doubt += constants.SHIFT_WEIGHT * np.maximum(shift - constants.SHIFT_ALLOWED * expected, 0)
    doubt += constants.ENERGY_WEIGHT * np.maximum(energy - constants.ENERGY_ALLOWED * expected, 0)
    updated: Array = doubt / (1 + doubt)
    return updated


def deband(base: Array, plane: Array, reach: float) -> Array:
    """The change that evens out the steps in `base`."""
    broad, allowed = plan_debanding(plane, reach)
    position = ((np.arange(len(base), dtype=np.float32) - CELL // 2) / CELL).clip(0, len(broad) - 1)
    above = position.astype(np.intp)
    below, share = np.minimum(above + 1, len(broad) - 1), position[:, None] % 1
    limit = allowed[above] + share * (allowed[below] - allowed[above])
    target = broad[above] + share * (broad[below] - broad[above])
    change: Array = (target - base).clip(-limit, limit)
    return change


def shrink_bands(plane: Array, variance: Array, banding: float) -> Array:
    """Weaken each of two bands of detail where it is no stronger than the noise."""
    near = blur(plane, NEAR)
    base = blur(near, WIDE)
    fine, broad = plane - near, near - base
    if banding:
        base += deband(base, plane, banding)
    broad_energy = broad**2
    fine_energy = fine**2 + constants.BROAD_EVIDENCE * broad_energy
    base += broad * broad_energy / (broad_energy + constants.BROAD_THRESHOLD * variance)
    base += fine * fine_energy / (fine_energy + constants.FINE_THRESHOLD * variance)
    return base


def to_fine_samples(plane: Array) -> Array:
    samples: Array = (plane + 0.5).clip(0, FINE_TOP).astype(np.uint16)
    return samples


class PlaneDenoiser:
    def __init__(self) -> None:
        self._mean: Array | None = None

    def clean(self, plane: Array, shift: int, grain: Grain) -> Array:
        current = plane * np.float32(1 << shift)
        if self._mean is None:
            self._mean = to_fine_samples(current)
            self._uncertainty = np.ones_like(block_means(current))
        else:
            difference = current - self._mean
            self._uncertainty = update_uncertainty(self._uncertainty, difference, grain.random**2)
        height, width = plane.shape
        weight = self._uncertainty.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[:height, :width]
        self._mean = to_fine_samples(self._mean + weight * (current - self._mean))
        variance = weight * grain.random**2 + grain.fixed**2
        return to_fine_samples(shrink_bands(self._mean.astype(np.float32), variance, grain.banding))
