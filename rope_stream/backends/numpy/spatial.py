"""The spatial filter: Wiener shrinkage of each band of the running mean's pyramid.

Luma's bands are split by orientation, so that noise along an edge goes and the edge stays. Chroma
keeps the part of each band that follows luma's, so that colour ends where the object does.
"""

import cv2
import numpy as np

from rope_stream.backends.filters import NEAR
from rope_stream.backends.numpy.planes import (
    blur_cells,
    cell_means,
    pad_to_cells,
    spread_cells,
    store,
    stretch,
    upsample,
    whole_cells_of_band,
)
from rope_stream.image.levels import Array

SAME = np.ones(1, np.float32)


def split_subbands(level: Array, coarser: Array) -> list[Array]:
    """Broad detail, and fine detail across, down and diagonally. They sum to the level's band."""
    smooth_across, smooth_down, smooth = (
        cv2.sepFilter2D(level, -1, row_taps, column_taps, borderType=cv2.BORDER_REPLICATE)
        for row_taps, column_taps in ((NEAR, SAME), (SAME, NEAR), (NEAR, NEAR))
    )
    across, down = smooth_down - smooth, smooth_across - smooth
    return [smooth - upsample(coarser, level), across, down, level - smooth_across - across]


def measure_subbands(
    broad: Array, across: Array, down: Array, diagonal: Array, level: Array, coarser: Array
) -> None:
    energies = broad, across, down, diagonal
    for energy, subband in zip(
        energies, split_subbands(*pad_to_cells(level, coarser)), strict=True
    ):
        energy[...] = cell_means(subband**2)


def wiener_gain(energy: Array, threshold: Array) -> Array:
    """A half where the energy equals the threshold, and soon 0 below it and 1 above."""
    gain: Array = energy**2 / (energy**2 + threshold**2)
    return gain


def find_threshold(
    kalman_gain: Array, noise_map: Array, floor_map: Array, noise_weight: float, floor: float
) -> Array:
    """From the noise that the temporal filter left in each cell, and a floor for rounding."""
    left = kalman_gain * stretch(noise_map, kalman_gain)
    threshold: Array = noise_weight * left + floor * stretch(floor_map, kalman_gain)
    return threshold


def find_subband_gains(
    broad: Array,
    across: Array,
    down: Array,
    diagonal: Array,
    broad_energy: Array,
    across_energy: Array,
    down_energy: Array,
    diagonal_energy: Array,
    coarser_broad: Array,
    coarser_across: Array,
    coarser_down: Array,
    kalman_gain: Array,
    noise_map: Array,
    floor_map: Array,
    broad_weight: float,
    oriented_weight: float,
    diagonal_weight: float,
    floor: float,
    isolation: float,
) -> None:
    """Edges show at every scale. Detail with none in the coarser band has a higher threshold."""
    for gain, energy, coarser_gain, noise_weight in (
        (broad, broad_energy, coarser_broad, broad_weight),
        (across, across_energy, coarser_across, oriented_weight),
        (down, down_energy, coarser_down, oriented_weight),
        # The broad subband is the next coarser thing to the diagonal one.
        (diagonal, diagonal_energy, broad, diagonal_weight),
    ):
        threshold = find_threshold(kalman_gain, noise_map, floor_map, noise_weight, floor)
        threshold *= 1 + isolation * (1 - stretch(coarser_gain, gain))
        gain[...] = wiener_gain(blur_cells(energy), threshold)


def shrink_subbands(
    out: Array,
    level: Array,
    coarser: Array,
    coarser_result: Array,
    broad: Array,
    across: Array,
    down: Array,
    diagonal: Array,
    scale: float,
    offset: float,
) -> None:
    """The scale and offset apply to the result, so that the finest level can be 16-bit."""
    result = upsample(coarser_result, out)
    gains = broad, across, down, diagonal
    for gain, subband in zip(gains, split_subbands(level, coarser), strict=True):
        result += spread_cells(gain, out) * subband
    store(out, result * scale + offset)


def measure_guided(
    energy: Array,
    covariance: Array,
    guide_energy: Array,
    level: Array,
    coarser: Array,
    guide: Array,
    coarser_guide: Array,
) -> None:
    band = whole_cells_of_band(level, coarser)
    guide_band = whole_cells_of_band(guide, coarser_guide)
    energy[...] = cell_means(band**2)
    covariance[...] = cell_means(band * guide_band)
    guide_energy[...] = cell_means(guide_band**2)


def find_guided_gains(
    gain: Array,
    guide_gain: Array,
    energy: Array,
    covariance: Array,
    guide_energy: Array,
    kalman_gain: Array,
    noise_map: Array,
    floor_map: Array,
    noise_weight: float,
    floor: float,
    guide_weight: float,
) -> None:
    """Regress the band on the guide's, and shrink what the guide does not explain."""
    threshold = find_threshold(kalman_gain, noise_map, floor_map, noise_weight, floor)
    shared = blur_cells(covariance)
    slope = shared / (blur_cells(guide_energy) + guide_weight * threshold)
    gain[...] = wiener_gain(np.maximum(blur_cells(energy) - slope * shared, 0), threshold)
    guide_gain[...] = (1 - gain) * slope


def shrink_guided(
    out: Array,
    level: Array,
    coarser: Array,
    coarser_result: Array,
    guide: Array,
    coarser_guide: Array,
    gain: Array,
    guide_gain: Array,
    scale: float,
    offset: float,
) -> None:
    band, guide_band = level - upsample(coarser, out), guide - upsample(coarser_guide, out)
    result = upsample(coarser_result, out) + spread_cells(gain, out) * band
    store(out, (result + spread_cells(guide_gain, out) * guide_band) * scale + offset)
