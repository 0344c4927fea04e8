"""How much of the curve a frame needs: none if it is empty, and almost none by day."""

import math

import cv2
import numpy as np

from rope_stream.engine.scene.easing import ramp
from rope_stream.engine.scene.stats import Glance, quantile
from rope_stream.settings.presets import Look

FAINT_DETAIL = (0.7, 2.5)
FAINT_RANGE = (5.0, 12.0)
"""Levels of local detail, or of overall range, between which a frame stops counting as empty."""
DAYLIGHT_SHARE = 0.05
GREY = (0.005, 0.03)
"""Colourfulness between which a picture stops counting as infrared."""
INFRARED_ALLOWANCE = 45.0
"""Infrared footage is lit by the camera, and so is this many levels brighter than other night."""


def measure_presence(glance: Glance, noise: float, pixels: int) -> float:
    """0 for a frame with nothing in it, such as a lens cap, and 1 for a scene."""
    cell_noise = noise / math.sqrt(min(max(pixels / glance.luma.size, 1), 100))
    detail = quantile(np.abs(glance.luma - cv2.blur(glance.luma, (7, 7))), 0.98) - 2.5 * cell_noise
    extent = quantile(glance.luma, 0.98) - quantile(glance.luma, 0.02) - 4 * cell_noise
    return max(ramp(detail, *FAINT_DETAIL), ramp(extent, *FAINT_RANGE))


def measure_night(glance: Glance, look: Look) -> float:
    """1 at night, falling through dusk to almost 0 by day."""
    infrared = 1 - ramp(glance.colourfulness, *GREY)
    brightness = glance.brightness - INFRARED_ALLOWANCE * infrared
    return 1 - (1 - DAYLIGHT_SHARE) * ramp(brightness, *look.dusk)
