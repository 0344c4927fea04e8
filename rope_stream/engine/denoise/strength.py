"""From the measured noise to how hard to denoise, and to what will be left for the curve."""

import math
from dataclasses import dataclass
from typing import Self

from rope_stream.backends.interface import Grain
from rope_stream.engine.denoise.noise import Noise
from rope_stream.engine.scene.easing import ramp
from rope_stream.image.picture import Picture

STRONGEST_NOISE = 8.0
"""The noise, in levels, that `denoise = 1` is set for."""
LEAST_NOISE = 0.4
"""Compression wipes out the fine grain that is measured, but leaves about this much shimmer."""
ROUNDING = 1 / math.sqrt(12)
"""The deviation of rounding to a step of 1."""
LUMA_ROUNDING = 0.8 * ROUNDING
CHROMA_ROUNDING = 1.0
CHROMA_BLOTCHES = 2.0
"""Chroma is smoothed as if it had this much more rounding and noise: the eye forgives its blur."""
LEFT_AFTER_DENOISING = 0.35
BANDING = 0.6
"""The share of a step by which a flat area may move, about what rounding took from it."""
SLACK = 0.17
"""The share of a step by which the result may lag: less than rounding blurs, but the curve would
turn it into shimmer, which also costs the encoder a third of its bits and time."""
BLOCKY_SLACKS = (0.35, 0.47)
"""The same in luma and chroma where a codec's blocks are melted, since they come and go by whole
steps. Under a half, the lag rounds away wherever it is not amplified, as in grey."""
DEBANDED_SIZES = (280, 720)
"""In a smaller picture than this, a thing the size of a codec's block is detail."""

COMPRESSED_COLOUR_FLOOR = 2.2
"""Above one code of error in both U and V (1.6 levels), with room for the softness of the cut."""
DITHERING_NOISE = (0.5, 0.85)
"""Noise this strong dithers the rounding: there are no bands, and even faint colour is real."""
NOISY_COLOUR_FLOOR = 2.5
"""In deviations of the chroma noise that is left."""


@dataclass(frozen=True)
class Cleaning:
    """In levels."""

    noise: Noise
    effort: float
    """The noise that the denoiser is set for, as a multiple of the measured noise. 0 is off."""

    @classmethod
    def plan(cls, noise: Noise, denoise: str | float) -> Self:
        if isinstance(denoise, str):
            return cls(noise, float(denoise == "auto"))
        return cls(noise, max(STRONGEST_NOISE * denoise**2 / _shimmer(noise), 0.01))

    def grains(self, picture: Picture, *, is_settled: bool) -> tuple[Grain, Grain]:
        """What to remove from luma and from chroma, in fine units."""
        noise, level = self.noise, picture.encoding.fine_per_level
        random, fixed = self.effort * level, min(self.effort, 1) * level
        size = ramp(min(picture.luma.shape), *DEBANDED_SIZES)
        blockiness, banding = size * _undithered(noise.luma / noise.step), BANDING * fixed
        luma_slack, chroma_slack = (
            round((SLACK + (most - SLACK) * blockiness) * min(noise.step, 1) * fixed * is_settled)
            for most in BLOCKY_SLACKS
        )
        chroma = max(noise.chroma, LEAST_NOISE) * random
        return (
            Grain(
                random=_shimmer(noise) * random,
                fixed=LUMA_ROUNDING * noise.step * fixed,
                banding=banding * noise.step * blockiness,
                slack=luma_slack,
            ),
            Grain(
                random=chroma,
                fixed=math.hypot(CHROMA_ROUNDING * fixed, CHROMA_BLOTCHES * chroma),
                banding=banding * size * _undithered(noise.chroma),
                slack=chroma_slack,
            ),
        )

    @property
    def grain_left(self) -> float:
        """The noise and rounding in luma that the curve will amplify."""
        return math.hypot(self._share_left * self.noise.luma, ROUNDING * self.noise.step)

    @property
    def colour_floor(self) -> float:
        """Chroma up to this size cannot be told from rounding or noise."""
        rounding = COMPRESSED_COLOUR_FLOOR * _undithered(self.noise.chroma)
        return max(rounding, NOISY_COLOUR_FLOOR * self._share_left * self.noise.chroma)

    @property
    def _share_left(self) -> float:
        return 1 - (1 - LEFT_AFTER_DENOISING) * min(self.effort, 1)


def _undithered(noise_in_steps: float) -> float:
    return 1 - ramp(noise_in_steps, *DITHERING_NOISE)


def _shimmer(noise: Noise) -> float:
    return max(noise.luma, LEAST_NOISE * min(noise.step, 1))
