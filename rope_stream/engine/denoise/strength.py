"""What noise the denoiser leaves for the curve to amplify."""

import math
from dataclasses import dataclass

from rope_stream.engine.denoise.grain import Noise
from rope_stream.engine.scene.easing import smoothstep

ROUNDING = 1 / math.sqrt(12)
"""The deviation of rounding to a step of 1."""
LEFT_AFTER_DENOISING = 0.35
COMPRESSED_COLOUR_FLOOR = 2.2
DITHERING_NOISE = (0.5, 0.85)
NOISY_COLOUR_FLOOR = 2.5


@dataclass(frozen=True)
class DenoiseStrength:
    noise: Noise
    effort: float

    @property
    def residual_sigma(self) -> float:
        return math.hypot(self._residual_fraction * self.noise.luma, ROUNDING * self.noise.step)

    @property
    def colour_floor(self) -> float:
        rounding = COMPRESSED_COLOUR_FLOOR * (1 - smoothstep(self.noise.chroma, *DITHERING_NOISE))
        return max(rounding, NOISY_COLOUR_FLOOR * self._residual_fraction * self.noise.chroma)

    @property
    def _residual_fraction(self) -> float:
        return 1 - (1 - LEFT_AFTER_DENOISING) * min(self.effort, 1)
