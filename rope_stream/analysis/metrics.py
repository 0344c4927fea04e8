"""The five metrics of the paper's Table 1. Images are grey or RGB, uint8 or uint16."""

import cv2
import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.image.arrays import adopt, colour_channels
from rope_stream.image.levels import LEVELS, WHITE, Array
from rope_stream.rope.colour import value_channel

__all__ = ["de", "eme", "loe", "pcqi", "pd"]

EME_BLOCK = 8
EME_OFFSET = 0.0001 * WHITE
PCQI_WINDOW = 11
PCQI_SIGMA = 1.5
PCQI_OFFSET = 3.0


def _eight_bit(image: Array) -> Array:
    image = colour_channels(adopt(image)[0])
    return image if image.itemsize == 1 else np.rint(image / 257).astype(np.uint8)


def _grey(image: Array, smallest: int = 1) -> Array:
    """8-bit BT.601 grey."""
    image = _eight_bit(image)
    if min(image.shape[:2]) < smallest:
        raise InputError(
            f"The image is too small for this metric. Use {smallest}x{smallest} or more."
        )
    return (
        image if image.ndim == 2 else cv2.cvtColor(np.ascontiguousarray(image), cv2.COLOR_RGB2GRAY)
    )


def _fractions(image: Array) -> Array:
    grey = _grey(image)
    return np.bincount(grey.ravel(), minlength=LEVELS) / grey.size


def _check_same_size(before: Array, after: Array) -> None:
    if before.shape != after.shape:
        raise InputError(f"The images are {before.shape} and {after.shape}. Pass two of one size.")


def de(image: Array) -> float:
    """Discrete entropy of the grey levels, in bits. Higher uses the range more evenly."""
    fractions = _fractions(image)
    fractions = fractions[fractions > 0]
    return float((fractions * np.log2(1 / fractions)).sum())


def eme(image: Array) -> float:
    """Local contrast: the mean over 8×8 blocks of 20 ln(max / min)."""
    grey = _grey(image, EME_BLOCK)
    rows, columns = (size // EME_BLOCK for size in grey.shape)
    blocks = grey[: rows * EME_BLOCK, : columns * EME_BLOCK].reshape(rows, EME_BLOCK, columns, -1)
    ratios = (blocks.max(axis=(1, 3)) + EME_OFFSET) / (blocks.min(axis=(1, 3)) + EME_OFFSET)
    return float(20 * np.log(ratios).mean())


def pd(image: Array) -> float:
    """Global contrast: half the mean absolute difference over all pairs of pixels, in levels."""
    below = np.cumsum(_fractions(image))
    return float((below * (1 - below)).sum())


def pcqi(before: Array, after: Array) -> float:
    """Patch-based contrast quality: 1 for no change, more for contrast without distortion."""
    old, new = (_grey(image, PCQI_WINDOW).astype(np.float64) for image in (before, after))
    _check_same_size(old, new)

    def local_mean(plane: Array) -> Array:
        radius = PCQI_WINDOW // 2
        blurred = cv2.GaussianBlur(plane, (PCQI_WINDOW, PCQI_WINDOW), PCQI_SIGMA)
        return blurred[radius:-radius, radius:-radius]

    old_mean, new_mean = local_mean(old), local_mean(new)
    old_variance = np.maximum(local_mean(old * old) - old_mean**2, 0)
    new_variance = np.maximum(local_mean(new * new) - new_mean**2, 0)
    covariance = local_mean(old * new) - old_mean * new_mean + PCQI_OFFSET
    contrast = 4 / np.pi * np.arctan(covariance / (old_variance + PCQI_OFFSET))
    structure = covariance / (np.sqrt(old_variance * new_variance) + PCQI_OFFSET)
    return float((contrast * structure * np.exp(-np.abs(old_mean - new_mean) / LEVELS)).mean())


def loe(before: Array, after: Array) -> float:
    """Lightness order error: pairs whose order in max(R, G, B) is strictly reversed, per pixel."""
    old, new = (value_channel(_eight_bit(image)) for image in (before, after))
    _check_same_size(old, new)
    cells = old.astype(np.intp) * LEVELS + new
    joint = np.bincount(cells.ravel(), minlength=LEVELS**2).reshape(LEVELS, LEVELS).astype(float)
    # How many pixels were at most this level before and are at least that level after.
    crossing = joint.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    return float((joint[1:, :-1] * crossing[:-1, 1:]).sum() / old.size)
