"""A shot's noise: its variance in each plane and band, and how that varies over the picture.

Three readings feed it. One frame's flattest patches give the first, which also bounds the second:
the denoiser's residual along the motion. The third is what a resting camera holds still: `held.py`.
Variances are in levels². Arrays have an axis for the planes, and then one for the bands.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rope_stream.backends.geometry import BANDS, PROBE_RANK, PROBES
from rope_stream.backends.interface import Probes
from rope_stream.backends.sampling import sample_patches
from rope_stream.engine.noise.held import HeldNoise
from rope_stream.engine.noise.patches import (
    WHITE_SPECTRUM,
    measure_bands,
    plan_band_weights,
    to_levels,
)
from rope_stream.engine.scene.stats import DAYLIGHT_LEVELS, smoothstep
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

TEMPORAL_BIAS = 0.87
"""What the probe at PROBE_RANK reads on noise of variance 1."""
SHIMMER_RANK = 2 * PROBES // 3
TAIL_RANK, TAIL_BIAS = 97 * PROBES // 100, 1.8
"""A high rank, and what it reads on even noise, as a multiple of the median."""
LEVEL_KNOTS = np.array([1, 3, 6, 12, 24, 48, 96, 192])
MIN_PROBES = 16
"""The fewest at one level that say anything of it."""
UNCLIPPED_LEVELS = 0.5, 250.0
"""Clipping hides noise, so it is read only between these."""
COARSEST_STEP = 8.0
"""Levels. Values that lie further apart belong to a drawing, and not to rounding."""
MAX_CHROMA_OVER_LUMA = 3
"""In variance. A sensor's noise always shows in luma too."""
MIN_VARIANCE = 1e-6
FINE_BANDS = 2


@dataclass(frozen=True)
class NoiseTuning:
    flattest: float = 0.1
    """The quantile of the patches that is read. Higher takes more texture for noise."""
    max_coarseness: tuple[float, ...] = (1.8, 0.9, 0.6, 0.6)
    """The next band's variance over a band's own. Anything coarser is scene, or failed motion."""
    first_frame_coarseness: float = 0.67
    """The fraction of that allowed before there is a reading over time."""
    luma_over_chroma: float = 1.3
    """Until then, luma's variance is at most this times chroma's. Texture is mostly in luma."""
    wiped_chroma: tuple[float, float] = (0.012, 0.026)
    """A JPEG leaves chroma less fine variance than this, which is what rounding alone gives."""
    hidden_noise: tuple[float, ...] = (1.0, 0.4, 0.2, 0.08, 0.03)
    """Then luma may have this much. Of stronger noise, the JPEG would have kept some in chroma."""
    spatial_allowance: float = 2.0
    """Noise may exceed the spatial reading by this factor, since it varies over the picture."""
    calm_fraction: float = 0.6
    """The part of the probes, from the calmest up, whose mean may stand in for the low reading."""
    max_patchiness: float = 4.0
    """That mean counts for at most this many times the low reading."""
    smoothing: float = 0.08
    """The weight of a new reading, for each frame that it stands for."""
    level_factors: tuple[float, float] = (0.3, 2.5)
    """The range of the variance at one level, over the whole picture's."""
    max_tail: float = 1.6
    """The cap on `NoiseModel.tail`. Higher peaks come from things that move, not from noise."""


TUNING = NoiseTuning()


def _find_quantile_bias(fraction: float) -> Array:
    """What that quantile of the patches reads on noise of variance 1, in each band.

    A patch's energy has a chi-squared distribution, whose cube root is nearly normal.
    """
    weights = plan_band_weights()
    spread = 2 / 9 * (weights**2).sum(axis=0) / weights.sum(axis=0) ** 2
    bias: Array = (1 - spread + NormalDist().inv_cdf(fraction) * np.sqrt(spread)) ** 3
    return bias


def _bound_luma(chroma: Array) -> Array:
    """The most noise that one frame's luma can have in each band, given its chroma's."""
    wiped = 1 - smoothstep(float(chroma[0]), *TUNING.wiped_chroma)
    shown = TUNING.luma_over_chroma * np.minimum.accumulate(chroma)
    most: Array = np.maximum(shown, wiped * np.array(TUNING.hidden_noise))
    return most


def _find_step(luma: Array) -> float:
    """The smallest difference between neighbours; infinite if there are too few to tell."""
    steps = np.abs(np.diff(luma[..., ::4, :]))
    steps = steps[steps > 0]
    return float(steps.min()) if steps.size > 64 else math.inf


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
    def __init__(self, layout: Picture) -> None:
        """For pictures that are laid out like that one."""
        planes, self._encoding = len(layout.planes), layout.encoding
        self._has_full_chroma = bool(layout.chroma) and layout.subsampling == (0, 0)
        self.spatial = np.full((planes, BANDS), MIN_VARIANCE)
        """What one frame shows. The tone follows this, so denoising makes no difference to it."""
        self.is_checked = False
        """Whether colour has shown that luma's part of that is no texture."""
        self.variances = self.spatial
        """What changes from frame to frame, or until that is known, the same."""
        self.held = np.zeros((planes, BANDS, 1, 1), np.float32)
        """What a resting camera has beyond that, in each row and column of patches."""
        self.ceilings = self.spatial
        """The most that the probes may read."""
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
        self._held_noise: HeldNoise | None = None
        self._details = np.zeros((planes, BANDS, PROBES), np.float32)
        self._daylight, self._finest_step = 0.0, math.inf
        self._readings = self._frames_learnt = 0

    @property
    def step(self) -> float:
        """The distance between the luma values in use, in levels. It is large if posterised."""
        code = (1 << self._encoding.shift) / self._encoding.u16_per_level
        return self._finest_step if self._finest_step <= COARSEST_STEP else code

    def forget_view(self, *, camera_rests: bool) -> None:
        """Patches from now on would differ from earlier ones by more than their noise."""
        self._held_noise = None
        if not camera_rests and self.held.shape[2:] != (1, 1):
            self.held = np.zeros_like(self.held[..., :1, :1])

    def observe(self, codes: list[Array], frames: int, *, camera_rests: bool) -> None:
        """From the survey's patches, as if they had been read on that many frames."""
        patches = to_levels(codes, self._encoding)
        levels = patches[0].mean(axis=(-2, -1))
        self._read_one_frame(patches, levels, frames)
        if self._held_noise and self._held_noise.grid == levels.shape:
            fresh = self.variances[..., None, None] * self.factors_at(levels)[:, None]
            self.held = self._held_noise.read(patches, fresh, is_kept=frames > 1)
        elif camera_rests:
            self._held_noise = HeldNoise(patches)

    def note_motion(self, moved: Array) -> None:
        """`moved` says for each block of the picture whether the motion search saw it move."""
        if self._held_noise:
            self._held_noise.note_motion(moved)

    def _read_one_frame(self, patches: Array, levels: Array, frames: int) -> None:
        # A finer step that was seen once is the true one, though a later frame may lack it.
        self._finest_step = min(self._finest_step, _find_step(patches[0]))
        self._daylight = smoothstep(float(levels.mean()), *DAYLIGHT_LEVELS)
        is_usable = (levels > UNCLIPPED_LEVELS[0]) & (levels < UNCLIPPED_LEVELS[1])
        is_usable |= is_usable.mean() < 0.05
        energies = measure_bands(patches)[:, is_usable].swapaxes(1, 2)
        rank, bias = int(TUNING.flattest * energies.shape[2]), _find_quantile_bias(TUNING.flattest)

        def read(energies: Array) -> Array:
            reading = np.maximum(_at_rank(energies, rank) / bias, MIN_VARIANCE)
            return np.column_stack([reading, reading[:, -1]])

        evened = energies / self.factors_at(levels[is_usable])[:, None]
        # A codec wipes the noise from some frames, so the bound falls only slowly.
        ceilings = TUNING.spatial_allowance * TEMPORAL_BIAS * read(evened)
        self.ceilings = np.maximum(ceilings, (ceilings + self.ceilings) / 2)
        spatial = self._limit(read(energies), TUNING.first_frame_coarseness)
        # A patch of thinned chroma covers so much that it may find no flat place.
        if not self._has_full_chroma:
            spatial = np.minimum(spatial, MAX_CHROMA_OVER_LUMA * spatial[0])
        # Texture is alike in R, G and B, and a sensor's noise is not. So where chroma has not been
        # thinned out, it shows the noise free of texture.
        self.is_checked = self._has_full_chroma and bool(energies[1:, 0].max() > 1e-3)
        if self.is_checked:
            most = _bound_luma(read(energies)[1:].mean(axis=0))
            spatial[0] = np.minimum(spatial[0], most)
        # One reading is rough, and the curve's limits must not waver with it.
        self._readings += 1
        weight = max(1 / self._readings, 1 - (1 - TUNING.smoothing) ** (frames / 2))
        self.spatial = self.spatial + weight * (spatial - self.spatial)
        if not self._frames_learnt:
            self.variances = self.spatial.copy()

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

    def learn(self, probes: Probes, levels: Array, frames: int) -> None:
        """From the residual, as if it had been read on that many frames.

        `levels` is luma at each probe.
        """
        # An earlier frame's, since the noise in this mean is also part of this residual.
        details = self._details if self._frames_learnt else probes.details
        self._details = probes.details.copy()
        self._frames_learnt += frames
        weight = max(frames / self._frames_learnt, 1 - (1 - TUNING.smoothing) ** frames)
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
        [known] = np.nonzero(counts >= min(MIN_PROBES, counts.max()))
        lows = [_at_rank(samples[:, knots == n], counts[n] * PROBE_RANK // PROBES) for n in known]
        readings = np.array(lows) / (_at_rank(samples, PROBE_RANK) + MIN_VARIANCE)
        for own, reading in zip(self.factors, readings.T.clip(*TUNING.level_factors), strict=True):
            own += weight * (np.interp(LEVEL_KNOTS, LEVEL_KNOTS[known], reading) - own)


def measure_luma_noise(picture: Picture) -> float:
    """Its deviation in levels, as one frame on the host shows it."""
    model = NoiseModel(picture)
    model.observe(sample_patches(picture), 1, camera_rests=False)
    return float(model.sigmas[0])
