"""How noisy and how coarsely rounded a picture is, judged from a few of its flattest patches."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rope_stream.backends.sampling import spread_points
from rope_stream.engine.scene.easing import smoothstep
from rope_stream.engine.scene.stats import multiply, quantile
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_MAX, Picture, to_host

PATCH = 8
PATCHES = 192
FLATTEST = 0.35
FLATTEST_BIAS = 0.93
"""What that quantile reads on pure noise, as a share of the truth."""
CALMEST = 0.03
CALMEST_ALLOWANCE = 1.9
"""Pure noise is 1.4 times its calmest patches. The rest allows for it to vary with the light."""
MAX_COARSENESS = 1.7
"""Cameras and codecs blur noise, so it is stronger in the middle band, but only by so much."""
DAYLIGHT_LEVELS = (60.0, 100.0)
COARSEST_STEP = 8.0
REFRESH_S = 0.25
PROBES = 32
JUMP = 0.25


@dataclass(frozen=True)
class Noise:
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


def _sample_patches(plane: Array, count: int) -> Array:
    height, width = (size - PATCH + 1 for size in plane.shape)
    if min(height, width) < 1:
        return np.empty((0, PATCH * PATCH), np.float32)
    rows, columns = spread_points(count, height, width).T[..., None]
    down, across = np.divmod(np.arange(PATCH * PATCH), PATCH)
    return to_host(plane[rows + down, columns + across]).astype(np.float32)


def _deviation(patches: Array, daylight: float) -> float:
    if not len(patches):
        return 0.0
    patterns, bands = _bands()
    fine, middle = np.sqrt(multiply(patches, patterns) ** 2 @ bands).T
    typical = quantile(fine, FLATTEST)
    lively = fine[fine > 0.01 * typical]
    if not (typical and lively.size):
        return 0.0
    coarseness = max(quantile(middle, FLATTEST) / typical, 1)
    estimate = typical * min(coarseness, MAX_COARSENESS) / FLATTEST_BIAS
    # Noise is everywhere, while even a thicket has a few calm patches.
    estimate = min(estimate, quantile(lively, CALMEST) * CALMEST_ALLOWANCE)
    # In good light, coarse grain is grass or gravel far more often than it is noise.
    return float(estimate / coarseness ** (2 * daylight))


def _step(patches: Array) -> float:
    """The smallest difference between neighbours; infinite if there are too few to tell."""
    steps = np.abs(patches[:, 1:] - patches[:, :-1])
    steps = steps[steps > 0]
    return float(steps.min()) if steps.size > PATCH * PATCH else math.inf


def estimate_noise(picture: Picture) -> Noise:
    encoding = picture.encoding
    per_code = 1 << encoding.shift
    luma = _sample_patches(picture.luma, PATCHES)
    means = luma.mean(axis=1) * per_code
    mean = (float(means.mean()) - encoding.black) / encoding.u16_per_level if len(means) else 0.0
    daylight = smoothstep(mean, *DAYLIGHT_LEVELS)
    # Clipping hides noise.
    top = min(encoding.black + encoding.luma_span, U16_MAX)
    luma = luma[(means > encoding.black + 128) & (means < top - 1024)]
    chroma = [
        _deviation(_sample_patches(plane, PATCHES // 3), daylight) for plane in picture.chroma
    ]
    step = _step(luma) * per_code / encoding.u16_per_level
    return Noise(
        luma=_deviation(luma, daylight) * per_code / encoding.u16_per_level,
        chroma=max(chroma, default=0.0) * per_code * WHITE / encoding.chroma_span,
        step=step if step <= COARSEST_STEP else per_code / encoding.u16_per_level,
    )


class NoiseMeter:
    """Noise changes slowly, so it is measured afresh only now and then, or when the light jumps."""

    def __init__(self) -> None:
        self._last: tuple[Noise, Array] | None = None
        self._age_s = 0.0

    def read(self, picture: Picture, elapsed_s: float) -> Noise:
        rows, columns = spread_points(PROBES, *picture.luma.shape).T
        fine = to_host(picture.luma[rows, columns]) * np.float32(1 << picture.encoding.shift)
        probes = np.abs(fine - picture.encoding.black) + picture.encoding.u16_per_level
        self._age_s += elapsed_s
        if self._last and self._age_s < REFRESH_S:
            noise, old = self._last
            if np.abs(probes - old).sum() < JUMP * old.sum():
                return noise
        self._last, self._age_s = (estimate_noise(picture), probes), 0.0
        return self._last[0]
