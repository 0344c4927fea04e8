"""What lies around each pixel of a denoised picture, which no curve can know.

Detail is measured against its smooth surroundings, so that contrast can be given back where the
curve is flat. And beside a light, a codec's dark ringing is filled up to the shadows around it.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.backends.filters import block_means
from rope_stream.backends.formulas import Contrast
from rope_stream.backends.geometry import plan_surroundings
from rope_stream.backends.interface import Surroundings
from rope_stream.engine.scene.light import Light
from rope_stream.engine.tone.curves import SHADOWS
from rope_stream.engine.tone.target import Target
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import Encoding, Picture
from rope_stream.image.transfer import signal_at_levels
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings


@dataclass(frozen=True)
class SurroundingsTuning:
    detail_size: float = 0.008
    """The deviation of the blur, over the picture's diagonal. Larger gives broader halos."""
    max_lift: float = 60.0
    """The most levels by which contrast may brighten a pixel."""
    brightest: int = 250
    """Nor may it pass this level, so that lamps stand out and keep their size."""
    max_drop: float = 0.2
    """The most that it takes away, as a fraction. Higher draws dark outlines round things."""
    light: tuple[int, int] = (40, 70)
    """Levels above its surroundings over which a cell comes to count as a light."""
    shadow: tuple[int, int] = (14, 30)
    """The surroundings' levels over which ringing stops showing, as the curve is less steep."""


TUNING = SurroundingsTuning()
MEDIAN_SQUARE, BESIDE = np.ones((5, 5), np.uint8), np.ones((3, 3), np.uint8)
"""In cells."""


class LocalContrast:
    """How much contrast one shot gets. It follows the targets as the curves do."""

    def __init__(self, settings: Settings) -> None:
        look, self._settings = PRESETS[settings.preset].look, settings
        self._least, self._most = look.detail_gains if look else (1.0, 1.0)
        self._mean: Array | None = None

    def follow(self, target: Target, light: Light, elapsed_s: float) -> None:
        strength, smoothing_s = self._settings.strength, self._settings.smoothing
        night = max(1.1 * target.low_light - 0.1, 0)  # Daylight keeps a little of the curve only.
        now = np.array([strength * target.content * night, target.max_slope])
        if self._mean is not None and smoothing_s:
            now = self._mean + light.weigh(elapsed_s, smoothing_s) * (now - self._mean)
        self._mean = now

    def plan(self, encoding: Encoding) -> Contrast:
        assert self._mean is not None
        (amount, max_slope), level = self._mean, encoding.u16_per_level
        shown = signal_at_levels(encoding.transfer) * level
        contrast = Contrast(
            amount=amount,
            least_gain=self._least,
            most_gain=min(self._most, max_slope),
            max_lift=TUNING.max_lift * shown[WHITE] / WHITE,
            max_drop=TUNING.max_drop,
            shadows=shown[SHADOWS],
            white=shown[TUNING.brightest],
            level=level,
        )
        return Contrast(*np.array(contrast, np.float32))


def _find_floor(thumbnail: Array, encoding: Encoding) -> Array | None:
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


def find_surroundings(thumbnail: Array, picture: Picture, contrast: Contrast) -> Surroundings:
    """From `Measurement.thumbnail`."""
    side = 2 << plan_surroundings(*picture.luma.shape).bits[0]
    sigma = TUNING.detail_size * math.hypot(*picture.luma.shape) / side
    # The boxes and the interpolation between them already blur by half a cell.
    sigma = math.sqrt(max(sigma**2 - 0.25, 0.25))
    halved = block_means(thumbnail, 2).astype(np.float32)
    base = cv2.GaussianBlur(halved, (5, 5), sigma, borderType=cv2.BORDER_REPLICATE)
    floor = _find_floor(thumbnail, picture.encoding)
    return Surroundings(base.astype(np.uint16), floor, contrast)
