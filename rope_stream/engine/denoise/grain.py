"""How noisy and how coarsely rounded a picture is, judged from a few of its flattest patches.

The curve's limits and the fading of colour need this from one frame, with denoising on or off.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from rope_stream.backends.interface import Survey
from rope_stream.backends.sampling import PATCH
from rope_stream.engine.scene.stats import (
    DAYLIGHT_LEVELS,
    LOG_OFFSET,
    multiply,
    quantile,
    smoothstep,
)
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_MAX, Encoding


@dataclass(frozen=True)
class GrainTuning:
    flattest: float = 0.35
    """The quantile of the patches that is read. Higher takes more texture for grain."""
    flattest_bias: float = 0.93
    """What that quantile reads on pure noise, as a share of the truth."""
    calmest: float = 0.03
    calmest_allowance: float = 1.9
    """Pure noise is 1.4 times that quantile. The rest allows for it to vary with the light."""
    max_coarseness: float = 1.7
    """Cameras and codecs blur noise, so it is stronger in the middle band, but only by so much."""
    coarsest_step: float = 8.0
    """Levels. Values that lie further apart belong to a drawing, and not to rounding."""
    refresh_s: float = 0.5
    new_light: float = 0.25
    """Grain is read that often, and when the brightness changes by this fraction."""


TUNING = GrainTuning()


@dataclass(frozen=True)
class Grain:
    """In levels."""

    luma: float
    chroma: float
    step: float
    """The distance between the luma values in use: 1 for 8 bits, more if posterised."""


@functools.cache
def _bands() -> tuple[Array, Array]:
    """Cosine patterns over a patch, and weights that average them into a fine and a middle band."""
    index = np.arange(PATCH)
    waves = np.cos(np.outer(index, index + 0.5) * np.pi / PATCH)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    order = np.add.outer(index, index).ravel()
    bands = np.column_stack([order >= 9, (order >= 5) & (order < 8)])
    used = bands.any(axis=1)
    patterns = np.kron(waves, waves)[used].T
    return patterns.astype(np.float32), (bands[used] / bands.sum(axis=0)).astype(np.float32)


def _deviation(patches: Array, daylight: float) -> float:
    if not len(patches):
        return 0.0
    patterns, bands = _bands()
    fine, middle = np.sqrt(multiply(patches, patterns) ** 2 @ bands).T
    typical = quantile(fine, TUNING.flattest)
    lively = fine[fine > 0.01 * typical]
    if not (typical and lively.size):
        return 0.0
    coarseness = max(quantile(middle, TUNING.flattest) / typical, 1)
    estimate = typical * min(coarseness, TUNING.max_coarseness) / TUNING.flattest_bias
    # Noise is everywhere, while even a thicket has a few calm patches.
    estimate = min(estimate, quantile(lively, TUNING.calmest) * TUNING.calmest_allowance)
    # In good light, coarse grain is grass or gravel far more often than it is noise.
    return float(estimate / coarseness ** (2 * daylight))


def _step(patches: Array) -> float:
    """The smallest difference between neighbours; infinite if there are too few to tell."""
    steps = np.abs(patches[:, 1:] - patches[:, :-1])
    steps = steps[steps > 0]
    return float(steps.min()) if steps.size > PATCH * PATCH else math.inf


def estimate_grain(patches: list[Array], encoding: Encoding) -> Grain:
    """From each plane's patches, as `sampling.sample_patches` gives them."""
    per_code, (luma, *chroma) = 1 << encoding.shift, (p.astype(np.float32) for p in patches)
    means = luma.mean(axis=1) * per_code
    mean = (float(means.mean()) - encoding.black) / encoding.u16_per_level if len(means) else 0.0
    daylight = smoothstep(mean, *DAYLIGHT_LEVELS)
    # Clipping hides noise.
    top = min(encoding.black + encoding.luma_span, U16_MAX)
    luma = luma[(means > encoding.black + 128) & (means < top - 1024)]
    colour = max((_deviation(plane, daylight) for plane in chroma), default=0.0)
    step = _step(luma) * per_code / encoding.u16_per_level
    return Grain(
        luma=_deviation(luma, daylight) * per_code / encoding.u16_per_level,
        chroma=colour * per_code * WHITE / encoding.chroma_span,
        step=step if step <= TUNING.coarsest_step else per_code / encoding.u16_per_level,
    )


class GrainMeter:
    """Grain changes slowly, so it is measured afresh only now and then."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, self._grain = encoding, Grain(0.0, 0.0, math.inf)
        self._age_s, self._brightness = math.inf, 0.0

    def read(self, survey: Survey, brightness: float, elapsed_s: float) -> Grain:
        self._age_s += elapsed_s
        change = abs(brightness - self._brightness) / (self._brightness + LOG_OFFSET)
        if self._age_s >= TUNING.refresh_s or change > TUNING.new_light:
            grain = estimate_grain(survey.patches(), self._encoding)
            # A finer step that was seen once is the true one, though a later frame may lack it.
            self._grain = replace(grain, step=min(grain.step, self._grain.step))
            self._age_s, self._brightness = 0.0, brightness
        return self._grain
