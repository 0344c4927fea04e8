"""One plane's noise, by scale and by level, read over time and checked against its flattest areas.

Variances are in levels², one for each band of the pyramid, finest first.
"""

import numpy as np

from rope_stream.engine.scene.easing import smoothstep
from rope_stream.image.levels import Array

BANDS = 5
WHITE_SPECTRUM = np.array([0.857, 0.069, 0.013, 0.0032, 0.0008])
"""The variance of each band of white noise of variance 1."""
COARSENESS = (0.08, 0.18, 0.45, 0.83, 1.55, 2.8)
"""The next coarser band's variance over a band's own, for white noise under more and more blur."""
SUBBAND_FRACTIONS = (
    (0.052, 0.092, 0.166, 0.231, 0.295, 0.348),
    (0.164, 0.169, 0.139, 0.105, 0.080, 0.063),
    (0.164, 0.077, 0.020, 0.006, 0.002, 0.001),
)
"""For such noise, each subband's variance over the band's: broad, across or down, and diagonal."""
MAX_COARSENESS = np.array([1.8, 0.9, 0.6, 0.6])
"""A camera's noise is no coarser than this. Anything coarser is the scene, or failed motion."""
FIRST_FRAME_COARSENESS = 0.67
"""The fraction of that allowed before there is a reading over time."""
DAYLIGHT_LEVELS = (60.0, 100.0)
"""Over these mean levels, coarse grain becomes far more likely to be grass or gravel than noise."""

TEMPORAL_QUANTILE, TEMPORAL_BIAS = 0.3, 0.87
SPATIAL_QUANTILE, SPATIAL_BIAS = 0.1, 0.74
"""A low quantile ignores motion and texture. The bias is what it reads on noise of variance 1."""
SPATIAL_ALLOWANCE = 2.0
"""Noise may exceed the spatial reading by this factor, since it varies over the picture."""
FINE_BANDS = 2
CALM_FRACTION = 0.6
MAX_PATCHINESS = 4.0
"""The most by which patchy noise's mean variance may exceed the low quantile's."""
SMOOTHING = 0.15
"""A new reading's weight."""
MAX_PULSE = 4.0
"""A key frame renews the noise all at once. It may raise the variance by this much for a frame."""
MIN_VARIANCE = 1e-6

LEVEL_KNOTS = np.array([1, 3, 6, 12, 24, 48, 96, 192])
LEVEL_FACTORS = (0.3, 2.5)
"""The range of the variance at one level, over the whole picture's."""
MIN_SAMPLES = 16
UNCLIPPED = (0.5, 250.0)


def _low_quantile(samples: Array, fraction: float) -> Array:
    rank = int(fraction * samples.shape[-1])
    return np.partition(samples, rank, axis=-1)[..., rank]


def _limit_coarseness(variances: Array, limits: Array) -> Array:
    limited = np.maximum(variances, MIN_VARIANCE)
    for band, limit in enumerate(limits):
        limited[band + 1] = min(limited[band + 1], limit * limited[band])
    return limited


def _fraction_without_texture(residuals: Array, details: Array) -> Array:
    """The part of each band's residual that would remain where the picture had no detail.

    Imperfect motion leaves a residual in proportion to the texture, and noise does not. The line
    through the flatter and the busier half of the samples is extended to no texture at all.
    """
    order, half = np.argsort(details.sum(axis=0)), details.shape[1] // 2
    (flat, busy), (flat_detail, busy_detail) = (
        [
            _low_quantile(values[:, part], 0.5) + MIN_VARIANCE
            for part in (order[:half], order[half:])
        ]
        for values in (residuals, details)
    )
    slope = np.maximum(busy - flat, 0) / np.maximum(busy_detail - flat_detail, flat_detail)
    fraction: Array = np.maximum(1 - slope * flat_detail / flat, 0.1)
    return fraction


def subband_fractions(variances: Array) -> Array:
    """A row for each band but the last, as in SUBBAND_FRACTIONS."""
    coarseness = variances[1:] / variances[:-1]
    return np.column_stack([np.interp(coarseness, COARSENESS, f) for f in SUBBAND_FRACTIONS])


class NoiseModel:
    """A frame that is learnt from calls `locate`, `read_residual` and `read_detail`.

    The first frame has no residual, and the other frames call `read_residual` alone.
    """

    def __init__(self) -> None:
        self.variances = np.full(BANDS, MIN_VARIANCE)
        self._factors = np.ones(len(LEVEL_KNOTS))
        self._ceiling = np.full(BANDS, np.inf)
        self._correction = np.ones(BANDS)
        """The last full reading, over the low quantile that it started from."""
        self._readings = 0

    def factor_at(self, levels: Array) -> Array:
        """The variance at each luma level, over the whole picture's."""
        factors: Array = np.interp(levels, LEVEL_KNOTS, self._factors).astype(np.float32)
        return factors

    def locate(self, levels: Array) -> None:
        """Take the luma level at each sample of this frame."""
        usable = (levels > UNCLIPPED[0]) & (levels < UNCLIPPED[1])
        self._usable = usable if usable.sum() >= MIN_SAMPLES else np.ones_like(usable)
        self._levels = levels[self._usable]
        self._daylight = smoothstep(float(self._levels.mean()), *DAYLIGHT_LEVELS)

    def read_residual(self, energies: Array, kalman_gains: Array, frames: int) -> Array:
        """This frame's variances. They are also learnt, as if read on that many frames."""
        # The residual holds the new frame's noise and what is left in the running mean.
        samples = (energies / (1 + kalman_gains))[:, self._usable]
        self._readings += frames
        weight = max(frames / self._readings, 1 - (1 - SMOOTHING) ** frames)
        if frames:
            self._learn_factors(samples[0] + samples[1], weight)
        samples /= self.factor_at(self._levels)
        low = _low_quantile(samples, TEMPORAL_QUANTILE) / TEMPORAL_BIAS
        low = self._limit(np.minimum(low, self._ceiling), 1.0)
        if frames:
            reading = low.copy()
            reading[:FINE_BANDS] = self._allow_for_patches(low[:FINE_BANDS], samples)
            reading[:-1] *= _fraction_without_texture(samples[:-1], self._detail[:, self._usable])
            self.variances += weight * (reading - self.variances)
            self._correction = reading / low
        pulse: Array = (low * self._correction).clip(self.variances, MAX_PULSE * self.variances)
        return pulse

    def read_detail(self, energies: Array, kalman_gains: Array, *, is_split: bool) -> None:
        """Learn from samples of the running mean's bands, which may be sums over subbands."""
        left = kalman_gains[:-1, self._usable] * self.factor_at(self._levels)
        reading = _low_quantile(energies[:, self._usable] / left, SPATIAL_QUANTILE) / SPATIAL_BIAS
        reading = np.maximum(np.append(reading, reading[-1]), MIN_VARIANCE)
        if is_split:
            reading[:-1] /= subband_fractions(reading) @ (1, 2, 1)
        self._detail = energies
        self._ceiling = SPATIAL_ALLOWANCE * reading
        if not self._readings:
            self.variances = self._limit(reading, FIRST_FRAME_COARSENESS)

    def _allow_for_patches(self, reading: Array, samples: Array) -> Array:
        """A codec keeps noise in some blocks and wipes it from others, so a quantile reads low.

        Where the coarser band is flat and calm, the mean is safe to use instead.
        """
        activity = self._detail[FINE_BANDS, self._usable] + samples[FINE_BANDS]
        calm = activity <= _low_quantile(activity, CALM_FRACTION)
        patchiness = 1 + (MAX_PATCHINESS - 1) * (1 - self._daylight)
        means: Array = samples[:FINE_BANDS, calm].mean(axis=1).clip(reading, patchiness * reading)
        return means

    def _limit(self, variances: Array, fraction: float) -> Array:
        white, coarsest = WHITE_SPECTRUM[1:] / WHITE_SPECTRUM[:-1], fraction * MAX_COARSENESS
        limits = coarsest + self._daylight * (white - coarsest)
        excess = max(variances[1] / max(variances[0], MIN_VARIANCE) / limits[0], 1)
        return _limit_coarseness(variances / excess**self._daylight, limits)

    def _learn_factors(self, samples: Array, weight: float) -> None:
        overall = float(_low_quantile(samples, TEMPORAL_QUANTILE)) + MIN_VARIANCE
        knots = np.searchsorted(LEVEL_KNOTS[:-1] * 1.4, self._levels)
        counts = np.bincount(knots, minlength=len(LEVEL_KNOTS))
        known = counts >= min(MIN_SAMPLES, counts.max())
        ranks = np.cumsum(counts) - counts + (TEMPORAL_QUANTILE * counts).astype(int)
        readings = samples[np.lexsort((samples, knots))[ranks[known]]] / overall
        factors = np.interp(LEVEL_KNOTS, LEVEL_KNOTS[known], readings.clip(*LEVEL_FACTORS))
        self._factors += weight * (factors - self._factors)
