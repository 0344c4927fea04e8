"""How much of the curve to apply: none to an empty frame, and almost none by day."""

import math

import cv2
import numpy as np

from rope_stream.engine.scene.easing import smoothstep
from rope_stream.engine.scene.stats import FrameStats, mean, quantile
from rope_stream.settings.presets import Look

FAINT_DETAIL = (0.7, 2.5)
FAINT_RANGE = (5.0, 12.0)
"""Levels of local detail, or of overall range, between which a frame stops counting as empty."""
DAYLIGHT_FRACTION = 0.05
TYPICAL_OFFSET = 8.0
"""Levels added before the logarithm. Lower lets black areas make a daylit scene count as night."""
GREY = (0.005, 0.03)
"""Colourfulness between which a picture stops counting as infrared."""
INFRARED_ALLOWANCE = 45.0
"""Levels by which infrared night footage, lit by the camera, is brighter than other night."""


def content_weight(stats: FrameStats, noise: float, pixels: int) -> float:
    """0 for a frame with nothing in it, such as a lens cap, and 1 for a scene."""
    cell_noise = noise / math.sqrt(min(max(pixels / stats.luma.size, 1), 100))
    detail = quantile(np.abs(stats.luma - cv2.blur(stats.luma, (7, 7))), 0.98) - 2.5 * cell_noise
    extent = quantile(stats.luma, 0.98) - quantile(stats.luma, 0.02) - 4 * cell_noise
    return max(smoothstep(detail, *FAINT_DETAIL), smoothstep(extent, *FAINT_RANGE))


def low_light_weight(stats: FrameStats, look: Look) -> float:
    """1 at night, falling through dusk to almost 0 by day."""
    infrared = 1 - smoothstep(stats.colourfulness, *GREY)
    # The geometric mean of luma, which lamps and their strong colours hardly raise.
    typical = math.exp(mean(np.log(stats.luma + TYPICAL_OFFSET))) - TYPICAL_OFFSET
    brightness = typical - INFRARED_ALLOWANCE * infrared
    return 1 - (1 - DAYLIGHT_FRACTION) * smoothstep(brightness, *look.dusk)
