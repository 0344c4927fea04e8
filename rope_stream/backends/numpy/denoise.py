"""Denoising: a running mean over time where nothing moves, then a filter that keeps edges."""

import cv2
import numpy as np

from rope_stream.backends import constants
from rope_stream.backends.constants import BLOCK, DEADBAND_DECAY
from rope_stream.backends.filters import blur
from rope_stream.backends.interface import DenoiseParams
from rope_stream.backends.numpy.debanding import deband
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_BITS, U16_MAX

NEAR = np.array([1, 2, 1], np.float32) / 4


def block_means(plane: Array) -> Array:
    padded = np.pad(plane, [(0, -size % BLOCK) for size in plane.shape], mode="edge")
    height, width = (size // BLOCK for size in padded.shape)
    return cv2.resize(padded, (width, height), interpolation=cv2.INTER_AREA)


def update_kalman_gain(kalman_gain: Array, difference: Array, variance: float) -> Array:
    """One Kalman step per block, with motion as the process noise.

    The result is both the weight of the new frame and the share of the noise's variance that is
    left. It nears 1 where something moves, so nothing of the old picture trails behind.
    """
    expected = 1 + kalman_gain
    shift = blur(block_means(difference) ** 2, NEAR) * (BLOCK**2 / variance)
    energy = blur(block_means(difference**2), NEAR) / variance
    prior_variance = kalman_gain + constants.PROCESS_NOISE
    prior_variance += constants.SHIFT_WEIGHT * np.maximum(
        shift - constants.SHIFT_ALLOWED * expected, 0
    )
    prior_variance += constants.ENERGY_WEIGHT * np.maximum(
        energy - constants.ENERGY_ALLOWED * expected, 0
    )
    updated: Array = prior_variance / (1 + prior_variance)
    return updated


def binomial_blur(plane: Array, radius: int) -> Array:
    """1-2-1 down and then across, with taps `radius` apart, as means of two that round up."""
    for _ in range(2):
        padded = np.pad(plane, ((radius, radius), (0, 0)), mode="edge")
        plane = (((padded[: -2 * radius] + padded[2 * radius :] + 1) // 2 + plane + 1) // 2).T
    return plane


def shrink_bands(plane: Array, variance: Array, banding: float) -> Array:
    """Weaken each of two bands of detail where it is no stronger than the noise."""
    near = binomial_blur(plane, 1)
    base = binomial_blur(near, 2).astype(np.float32)
    fine, broad = (plane - near).astype(np.float32), near.astype(np.float32) - base
    if banding:
        base += deband(base, plane, banding)
    broad_energy = broad**2
    fine_energy = fine**2 + constants.BROAD_EVIDENCE * broad_energy
    base += broad * broad_energy / (broad_energy + constants.BROAD_THRESHOLD * variance)
    base += fine * fine_energy / (fine_energy + constants.FINE_THRESHOLD * variance)
    samples: Array = (base + 0.5).clip(0, U16_MAX).astype(np.int32)
    return samples


def blend(old: Array, new: Array, weight: Array) -> Array:
    """With the weight as a 16-bit fraction, and each product rounded down."""
    fraction = (weight * U16_MAX).astype(np.int64)
    blended: Array = old - (old * fraction >> U16_BITS) + (new * fraction >> U16_BITS)
    return blended.astype(np.int32)


class PlaneDenoiser:
    def __init__(self) -> None:
        self._mean: Array | None = None

    def clean(self, plane: Array, shift: int, grain: DenoiseParams) -> Array:
        current = plane.astype(np.int32) << shift
        if self._mean is None:
            self._mean, self._result = current, np.zeros_like(current)
            self._kalman_gain = np.ones([-(-size // BLOCK) for size in plane.shape], np.float32)
        else:
            difference = (current - self._mean).astype(np.float32)
            self._kalman_gain = update_kalman_gain(
                self._kalman_gain, difference, grain.temporal_sigma**2
            )
        height, width = plane.shape
        weight = self._kalman_gain.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[:height, :width]
        self._mean = blend(self._mean, current, weight)
        fresh = shrink_bands(
            self._mean,
            weight * grain.temporal_sigma**2 + grain.quantisation_sigma**2,
            grain.banding,
        )
        lag = self._result - fresh
        self._result = fresh + (lag - lag.clip(-DEADBAND_DECAY, DEADBAND_DECAY)).clip(
            -grain.deadband, grain.deadband
        )
        result: Array = self._result.astype(np.uint16)
        return result
