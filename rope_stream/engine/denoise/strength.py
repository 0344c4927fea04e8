"""From the measured noise to how hard to denoise, and to what will be left for the curve."""

import math
from dataclasses import dataclass
from typing import Self

from rope_stream.backends.interface import DenoiseParams
from rope_stream.engine.denoise.noise import Noise
from rope_stream.engine.scene.easing import smoothstep
from rope_stream.image.picture import Picture

STRONGEST_NOISE = 8.0
"""The noise, in levels, that `denoise = 1` is set for."""
MIN_NOISE = 0.4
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
DEADBAND = 0.17
"""The share of a step by which the result may lag: less than rounding blurs, but the curve would
turn it into shimmer, which also costs the encoder a third of its bits and time."""
BLOCKY_DEADBANDS = (0.35, 0.47)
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
class DenoiseStrength:
    """In levels."""

    noise: Noise
    effort: float
    """The noise that the denoiser is set for, as a multiple of the measured noise. 0 is off."""

    @classmethod
    def plan(cls, noise: Noise, denoise: str | float) -> Self:
        if isinstance(denoise, str):
            return cls(noise, float(denoise == "auto"))
        return cls(noise, max(STRONGEST_NOISE * denoise**2 / _shimmer(noise), 0.01))

    def grains(self, picture: Picture, *, is_settled: bool) -> tuple[DenoiseParams, DenoiseParams]:
        """What to remove from luma and from chroma, in 16-bit units."""
        noise, level = self.noise, picture.encoding.u16_per_level
        temporal_sigma, quantisation_sigma = self.effort * level, min(self.effort, 1) * level
        size = smoothstep(min(picture.luma.shape), *DEBANDED_SIZES)
        blockiness, banding = (
            size * _undithered(noise.luma / noise.step),
            BANDING * quantisation_sigma,
        )
        luma_deadband, chroma_deadband = (
            round(
                (DEADBAND + (maximum - DEADBAND) * blockiness)
                * min(noise.step, 1)
                * quantisation_sigma
                * is_settled
            )
            for maximum in BLOCKY_DEADBANDS
        )
        chroma = max(noise.chroma, MIN_NOISE) * temporal_sigma
        return (
            DenoiseParams(
                temporal_sigma=_shimmer(noise) * temporal_sigma,
                quantisation_sigma=LUMA_ROUNDING * noise.step * quantisation_sigma,
                banding=banding * noise.step * blockiness,
                deadband=luma_deadband,
            ),
            DenoiseParams(
                temporal_sigma=chroma,
                quantisation_sigma=math.hypot(
                    CHROMA_ROUNDING * quantisation_sigma, CHROMA_BLOTCHES * chroma
                ),
                banding=banding * size * _undithered(noise.chroma),
                deadband=chroma_deadband,
            ),
        )

    @property
    def residual_sigma(self) -> float:
        """The noise and rounding in luma that the curve will amplify."""
        return math.hypot(self._residual_fraction * self.noise.luma, ROUNDING * self.noise.step)

    @property
    def colour_floor(self) -> float:
        """Chroma up to this size cannot be told from rounding or noise."""
        rounding = COMPRESSED_COLOUR_FLOOR * _undithered(self.noise.chroma)
        return max(rounding, NOISY_COLOUR_FLOOR * self._residual_fraction * self.noise.chroma)

    @property
    def _residual_fraction(self) -> float:
        return 1 - (1 - LEFT_AFTER_DENOISING) * min(self.effort, 1)


def _undithered(noise_in_steps: float) -> float:
    return 1 - smoothstep(noise_in_steps, *DITHERING_NOISE)


def _shimmer(noise: Noise) -> float:
    return max(noise.luma, MIN_NOISE * min(noise.step, 1))
