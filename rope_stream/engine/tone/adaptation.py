"""How much of the curve to apply: none to an empty frame, and almost none by day."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.engine.scene.stats import FrameStats, mean, quantile, smoothstep
from rope_stream.settings.presets import Look


@dataclass(frozen=True)
class AdaptationTuning:
    faint_detail: tuple[float, float] = (0.7, 2.5)
    faint_range: tuple[float, float] = (5.0, 12.0)
    """Levels of local detail, or of overall range, over which a frame stops counting as empty."""
    daylight_fraction: float = 0.05
    """The part of the curve that daylight still gets."""
    typical_offset: float = 8.0
    """Levels added before the logarithm. Lower lets black areas make daylight count as night."""
    grey: tuple[float, float] = (0.005, 0.03)
    """Colourfulness between which a picture stops counting as infrared."""
    infrared_allowance: float = 45.0
    """Levels by which infrared night footage, lit by the camera, is brighter than other night."""


TUNING = AdaptationTuning()


def content_weight(stats: FrameStats, noise: float, pixels: int) -> float:
    """0 for a frame with nothing in it, such as a lens cap, and 1 for a scene."""
    cell_noise = noise / math.sqrt(min(max(pixels / stats.luma.size, 1), 100))
    detail = quantile(np.abs(stats.luma - cv2.blur(stats.luma, (7, 7))), 0.98) - 2.5 * cell_noise
    extent = quantile(stats.luma, 0.98) - quantile(stats.luma, 0.02) - 4 * cell_noise
    return max(smoothstep(detail, *TUNING.faint_detail), smoothstep(extent, *TUNING.faint_range))


def low_light_weight(stats: FrameStats, look: Look) -> float:
    """1 at night, falling through dusk to almost 0 by day."""
    infrared = 1 - smoothstep(stats.colourfulness, *TUNING.grey)
    # The geometric mean of luma, which lamps and their strong colours hardly raise.
    typical = math.exp(mean(np.log(stats.luma + TUNING.typical_offset))) - TUNING.typical_offset
    brightness = typical - TUNING.infrared_allowance * infrared
    return 1 - (1 - TUNING.daylight_fraction) * smoothstep(brightness, *look.dusk)
