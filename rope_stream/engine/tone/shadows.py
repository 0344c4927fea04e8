"""Whether the shadows hold anything to show. If not, lifting them gives fog and swollen lamps.

Both are judged on the picture's surfaces: what is left once small lights and captions are removed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.engine.scene.stats import mean, quantile, smoothstep
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.image.picture import Encoding
from rope_stream.image.transfer import to_levels

SMALL, GLOW = np.ones((5, 5), np.uint8), np.ones((7, 7), np.uint8)
"""In cells: a light is narrower than the first, and its glow than the second."""


@dataclass(frozen=True)
class ShadowTuning:
    """All is in levels, or in fractions of the picture."""

    light: float = 25.0
    """A light is this much brighter than the surface behind it."""
    lights_area: tuple[float, float] = (0.05, 0.13)
    """With their glow. A burnt-in clock covers less than the first."""
    relief: tuple[float, float] = (0.27, 0.5)
    """The detail of the busiest twentieth, away from the lights: from mere glare to a scene."""
    lit_surfaces: tuple[float, float] = (7.0, 13.0)
    """Surfaces that reach these levels are a scene, though lights stand all over them."""
    floor_depth: float = 1.5
    floor_area: tuple[float, float] = (0.45, 0.65)
    """An area this large and that near the darkest level is the camera's black, or a dark sky."""
    floor_margin: float = 0.6
    """Added to its level, since a codec's errors there reach half a step above it."""
    max_floor: float = 3.0
    """Higher would darken a dim road or lawn as well."""
    floor_contrast: tuple[float, float] = (5.0, 8.0)
    """But only if lit surfaces are this many times as bright. Else it is a wall in dim light."""


TUNING = ShadowTuning()


class Shadows(NamedTuple):
    emptiness: float
    """1 for lights with nothing between them, and 0 for a scene."""
    floor: float
    """The level of a large area with nothing in it, or less if that is in doubt."""


def _measure_emptiness(levels: Array, surfaces: Array) -> float:
    lights = cv2.dilate((levels - surfaces > TUNING.light).astype(np.uint8), GLOW)
    if not (lights_weight := smoothstep(mean(lights), *TUNING.lights_area)):
        return 0.0
    # Where lights stand everywhere, the surfaces' brightness alone decides.
    is_away = cv2.dilate(lights, SMALL) == 0
    detail = np.abs(surfaces - cv2.blur(surfaces, SMALL.shape))[is_away]
    flatness = 1 - smoothstep(quantile(detail, 0.95), *TUNING.relief) if detail.size else 1
    return (
        lights_weight * flatness * (1 - smoothstep(quantile(surfaces, 0.85), *TUNING.lit_surfaces))
    )


def _measure_floor(levels: Array, surfaces: Array) -> float:
    darkest = quantile(surfaces, 0.1)
    top = darkest + TUNING.floor_depth
    floor_weight = smoothstep(mean(surfaces < top), *TUNING.floor_area)
    floor_weight *= smoothstep(quantile(levels, 0.98) / top, *TUNING.floor_contrast)
    return min((darkest + TUNING.floor_margin) * floor_weight, TUNING.max_floor)


def measure_shadows(thumbnail: Array, encoding: Encoding) -> Shadows:
    signal = (thumbnail - np.float32(encoding.black)) / np.float32(encoding.u16_per_level)
    levels = to_levels(signal.clip(0, WHITE), encoding.transfer)
    surfaces = cv2.morphologyEx(levels, cv2.MORPH_OPEN, SMALL)
    return Shadows(_measure_emptiness(levels, surfaces), _measure_floor(levels, surfaces))


def lower_floor(curve: Curve, floor: float) -> Curve:
    """Subtract the grey that the curve gives that level, with a soft toe. White stays white."""
    grey = np.interp(floor, IDENTITY, curve) + 1e-6
    lowered = curve + grey * np.expm1(-curve / grey)
    scaled: Curve = lowered * (WHITE / lowered[-1])
    return scaled
