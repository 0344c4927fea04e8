"""Each plane's noise, by scale and by level, read over time and checked against its flattest areas.

Variances are in levels². Arrays have an axis for the planes, and then one for the bands.
"""

from dataclasses import dataclass

import numpy as np

from rope_stream.backends.geometry import BANDS, PROBE_RANK, PROBES
from rope_stream.backends.interface import Probes
from rope_stream.engine.scene.stats import DAYLIGHT_LEVELS, smoothstep
from rope_stream.image.levels import Array

WHITE_SPECTRUM = np.array([0.857, 0.069, 0.013, 0.0032, 0.0008])
"""The variance of each band of white noise of variance 1."""
TEMPORAL_BIAS = 0.87
"""What the probe at PROBE_RANK reads on noise of variance 1."""
SPATIAL_RANK, SPATIAL_BIAS = PROBES // 10, 0.74
"""The same for the running mean's detail. The rank is lower, since texture is everywhere."""
SHIMMER_RANK = 2 * PROBES // 3
TAIL_RANK, TAIL_BIAS = 97 * PROBES // 100, 1.8
"""A high rank, and what it reads on even noise, as a multiple of the median."""
LEVEL_KNOTS = np.array([1, 3, 6, 12, 24, 48, 96, 192])
MIN_VARIANCE = 1e-6
FINE_BANDS = 2


@dataclass(frozen=True)
class NoiseTuning:
    max_coarseness: tuple[float, ...] = (1.8, 0.9, 0.6, 0.6)
    """The next band's variance over a band's own. Anything coarser is scene, or failed motion."""
    first_frame_coarseness: float = 0.67
    """The fraction of that allowed before there is a reading over time."""
    spatial_allowance: float = 2.0
    """Noise may exceed the spatial reading by this factor, since it varies over the picture."""
    calm_fraction: float = 0.6
    max_patchiness: float = 4.0
    """The most by which the mean variance of that calmest fraction may exceed the low reading."""
    smoothing: float = 0.08
    """The weight of a new reading, for each frame that it stands for."""
    level_factors: tuple[float, float] = (0.3, 2.5)
    """The range of the variance at one level, over the whole picture's."""
    max_tail: float = 1.6
    """More than this is things that move."""
    min_probes: int = 16
    """The fewest at one level that say anything of it."""


TUNING = NoiseTuning()


def _at_rank(samples: Array, rank: int) -> Array:
    return np.sort(samples, axis=-1)[..., rank]


def _limit_coarseness(variances: Array, limits: Array) -> Array:
    limited: Array = np.maximum(variances, MIN_VARIANCE)
    for band, limit in enumerate(limits):
        limited[:, band + 1] = np.minimum(limited[:, band + 1], limit * limited[:, band])
    return limited


def _fraction_without_texture(residuals: Array, details: Array) -> Array:
    """The part of each band's residual that would remain where the picture had no detail.

    Imperfect motion leaves a residual in proportion to the texture, and noise does not. The line
    through the flatter and the busier half of the probes is extended to no texture at all.
    """
    orders, both = np.argsort(details.sum(axis=1)), np.concatenate([residuals, details], axis=1)
    ordered = np.array([plane.take(order, 1) for plane, order in zip(both, orders, strict=True)])
    halves = _at_rank(ordered.reshape(len(both), 2, -1, 2, PROBES // 2), PROBES // 4)
    (flat, busy), (flat_detail, busy_detail) = halves.transpose(1, 3, 0, 2) + MIN_VARIANCE
    slope = np.maximum(busy - flat, 0) / np.maximum(busy_detail - flat_detail, flat_detail)
    fraction: Array = np.maximum(1 - slope * flat_detail / flat, 0.1)
    return fraction


class NoiseModel:
    def __init__(self, planes: int) -> None:
        self.variances = np.full((planes, BANDS), MIN_VARIANCE)
        self.ceilings = np.full((planes, BANDS), MIN_VARIANCE)
        """The most that the probes may read, judged from the flattest areas."""
        self.corrections = np.ones((planes, BANDS))
        """The last full reading, over the probes' plain one that it started from."""
        self.factors = np.ones((planes, len(LEVEL_KNOTS)))
        """The variance at each of the LEVEL_KNOTS, over the whole picture's."""
        self.shimmer = 0.0
        """Luma's finest deviation at a high rank, which also sees noise in a part of the picture.

        It rises at once, and falls slowly.
        """
        self.tail = 1.0
        """How much higher the peaks of luma's noise are than those of even noise, as a factor."""
        self._details = np.zeros((planes, BANDS, PROBES), np.float32)
        self._daylight, self._frames = 0.0, 0

    @property
    def sigmas(self) -> Array:
        """Each plane's deviation in levels. The bands overlap, so this is a little low."""
        sigmas: Array = np.sqrt(self.variances.sum(axis=1))
        return sigmas

    def factors_at(self, levels: Array) -> Array:
        return np.array([np.interp(levels, LEVEL_KNOTS, own) for own in self.factors], np.float32)

    def limit_coarseness(self, fraction: float = 1.0) -> Array:
        """For each band but the first, the most variance as a multiple of the next finer band's."""
        white = WHITE_SPECTRUM[1:] / WHITE_SPECTRUM[:-1]
        coarsest = fraction * np.array(TUNING.max_coarseness)
        limits: Array = coarsest + self._daylight * (white - coarsest)
        return limits

    def learn_from_one_frame(self, probes: Probes, levels: Array) -> None:
        """`levels` is luma at each probe."""
        self._daylight = smoothstep(float(levels.mean()), *DAYLIGHT_LEVELS)
        self._details = probes.details.copy()
        left = probes.kalman_gains[:, :-1] * self.factors_at(levels)[:, None]
        reading = _at_rank(probes.details[:, :-1] / left, SPATIAL_RANK) / SPATIAL_BIAS
        reading = np.maximum(np.column_stack([reading, reading[:, -1]]), MIN_VARIANCE)
        self.ceilings = TUNING.spatial_allowance * TEMPORAL_BIAS * reading
        if not self._frames:
            self.variances = self._limit(reading, TUNING.first_frame_coarseness)

    def learn(self, probes: Probes, levels: Array, frames: int) -> None:
        """From the residual too, as if it had been read on that many frames."""
        self._frames += frames
        # An earlier frame's, since the noise in this mean is also part of this residual.
        details = self._details
        self.learn_from_one_frame(probes, levels)
        weight = max(frames / self._frames, 1 - (1 - TUNING.smoothing) ** frames)
        samples = probes.residuals / (1 + probes.kalman_gains)
        shimmer = float(_at_rank(samples[0, 0], SHIMMER_RANK)) ** 0.5
        self.shimmer = max(self.shimmer + weight * (shimmer - self.shimmer), shimmer)
        middle, high = np.sort(samples[0, 1])[[PROBES // 2, TAIL_RANK]]
        tail = np.clip(high / (TAIL_BIAS * middle + MIN_VARIANCE), 1, TUNING.max_tail)
        self.tail += weight * (float(tail) - self.tail)
        self._learn_factors(samples[:, 0] + samples[:, 1], levels, weight)
        samples /= self.factors_at(levels)[:, None]
        plain = np.minimum(_at_rank(samples, PROBE_RANK), self.ceilings)
        reading = self._limit(plain / TEMPORAL_BIAS, 1.0)
        reading[:, :FINE_BANDS] = self._allow_for_patches(reading, samples, details)
        reading[:, :-1] *= _fraction_without_texture(samples[:, :-1], details[:, :-1])
        self.variances += weight * (reading - self.variances)
        self.corrections = reading / _limit_coarseness(plain, self.limit_coarseness())

    def _allow_for_patches(self, reading: Array, samples: Array, details: Array) -> Array:
        """A codec keeps noise in some blocks and wipes it from others, so a quantile reads low.

        Where the coarser band is flat and calm, the mean is safe to use instead.
        """
        activity = details[:, FINE_BANDS, None] + samples[:, FINE_BANDS, None]
        calm = activity <= _at_rank(activity, int(TUNING.calm_fraction * (PROBES - 1)))[..., None]
        patchiness = 1 + (TUNING.max_patchiness - 1) * (1 - self._daylight)
        means: Array = (samples[:, :FINE_BANDS] * calm).sum(axis=2) / calm.sum(axis=2)
        return means.clip(reading[:, :FINE_BANDS], patchiness * reading[:, :FINE_BANDS])

    def _limit(self, variances: Array, fraction: float) -> Array:
        limits = self.limit_coarseness(fraction)
        excess = variances[:, 1:2] / np.maximum(variances[:, :1], MIN_VARIANCE) / limits[0]
        return _limit_coarseness(variances / np.maximum(excess, 1) ** self._daylight, limits)

    def _learn_factors(self, samples: Array, levels: Array, weight: float) -> None:
        knots = np.searchsorted(LEVEL_KNOTS[:-1] * 1.4, levels)
        counts = np.bincount(knots, minlength=len(LEVEL_KNOTS))
        [known] = np.nonzero(counts >= min(TUNING.min_probes, counts.max()))
        lows = [_at_rank(samples[:, knots == n], counts[n] * PROBE_RANK // PROBES) for n in known]
        readings = np.array(lows) / (_at_rank(samples, PROBE_RANK) + MIN_VARIANCE)
        for own, reading in zip(self.factors, readings.T.clip(*TUNING.level_factors), strict=True):
            own += weight * (np.interp(LEVEL_KNOTS, LEVEL_KNOTS[known], reading) - own)
