"""Filling the dark rings that a codec leaves beside lights, up to the shadows around them."""

from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import Encoding
from rope_stream.image.transfer import signal_at_levels


@dataclass(frozen=True)
class RingTuning:
    light: tuple[int, int] = (25, 50)
    """Levels above its surroundings over which a cell comes to count as a light."""
    shadow: tuple[int, int] = (20, 40)
    """The surroundings' levels over which ringing stops showing, as the curve is less steep."""


TUNING = RingTuning()
MEDIAN_SQUARE, BESIDE = np.ones((5, 5), np.uint8), np.ones((3, 3), np.uint8)
"""In cells."""


def find_floor(thumbnail: Array, encoding: Encoding) -> Array | None:
    """The local median in shadows beside a light, and black elsewhere. None with no light."""
    shown, black = signal_at_levels(encoding.transfer) * encoding.u16_per_level, encoding.black
    (faint, bright), (deep, shallow) = shown.take(TUNING.light), shown.take(TUNING.shadow)
    peaks = cv2.dilate(thumbnail, BESIDE)
    # The median is slow, so it is taken only around what may be a light.
    ranges = cv2.subtract(peaks, cv2.erode(thumbnail, MEDIAN_SQUARE))
    left, top, width, height = cv2.boundingRect((ranges > faint).view(np.uint8))
    if not width:
        return None
    reach = len(MEDIAN_SQUARE) // 2
    part = np.s_[
        max(top - reach, 0) : top + height + reach, max(left - reach, 0) : left + width + reach
    ]
    median, floor = (
        cv2.medianBlur(thumbnail[part], len(MEDIAN_SQUARE)),
        np.full_like(thumbnail, black),
    )
    shadows = np.maximum(median - np.float32(black), 0)
    is_beside = (cv2.subtract(peaks[part], median) - np.float32(faint)) / np.float32(bright - faint)
    is_deep = (np.float32(shallow) - shadows) / np.float32(shallow - deep)
    floor[part] = shadows * np.minimum(is_beside, is_deep).clip(0, 1) + black
    return floor
