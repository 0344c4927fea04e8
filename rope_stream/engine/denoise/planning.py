"""Setting the filters for the noise that was measured, and for a codec's steps in flat areas."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.backends.formulas import NO_HISTORY, BandTuning
from rope_stream.backends.geometry import BANDS, CELL, PROBES, Q15, PyramidLayout
from rope_stream.backends.interface import FilterPlan, Survey
from rope_stream.backends.motion import SearchTuning
from rope_stream.backends.sampling import spread_points
from rope_stream.engine.noise.model import UNCLIPPED_LEVELS, NoiseModel
from rope_stream.engine.noise.patches import WHITE_SPECTRUM
from rope_stream.image.levels import LEVELS, WHITE, Array
from rope_stream.image.picture import U16_BITS, Encoding

COARSENESS = (0.08, 0.18, 0.45, 0.83, 1.55, 3.2)
"""The next coarser band's variance over a band's own, for white noise under more and more blur."""
SUBBAND_FRACTIONS = (
    (0.068, 0.127, 0.245, 0.359, 0.494, 0.657),
    (0.158, 0.160, 0.119, 0.077, 0.044, 0.020),
    (0.163, 0.077, 0.020, 0.006, 0.001, 0.001),
)
"""For such noise, each subband's variance over the band's: broad, across or down, and diagonal."""
IN_SQUARES = np.array([0.25, 1.5, 1.5, 1.5, 1.5])
"""The variance of a mean of 2×2 samples, for each unit in each band. The bands overlap."""
SEAM_LEVELS = 4.0
"""Larger steps between neighbours are edges, and say nothing of a codec's blocks."""
STRONGEST_NOISE = 8.0
"""The noise, in levels, that `denoise = 1` is set for."""

LumaAndChroma = tuple[float, float]


@dataclass(frozen=True)
class FilterTuning:
    """Variances are in levels², and longer lists go from the finest band."""

    allowance: LumaAndChroma = (1.4, 2.5)
    """A residual counts as change above this many times the noise. Higher leaves more trails."""
    change_weight: LumaAndChroma = (0.5, 0.4)
    """How fast change replaces the running mean. Lower is cleaner, and trails longer."""
    coarser_weight: LumaAndChroma = (0.35, 0.2)
    """The same for change in the next coarser band, which sees faint objects better."""
    luma_weight: float = 0.1
    """The same for chroma and change in luma, which is less noisy."""
    process_noise: float = 0.002
    """Doubt added in each frame. A still area averages about 1 / sqrt(this) frames."""
    shimmer: tuple[float, ...] = (0.08, 0.02, 0.01, 0.01, 0.01)
    """The variance, per step², by which compressed video changes even when it is still."""
    max_pulse: float = 4.0
    """A key frame renews the noise all at once. It may raise the variance this much for a frame."""
    shrinkage: LumaAndChroma = (1.65, 7.5)
    """Detail is halved where its energy is this many times the noise that is left."""
    lone_frame_shrinkage: LumaAndChroma = (2.6, 2.0)
    """A first frame or a still is filtered harder: its flattest areas are also its least noisy.

    Luma is spared this where its noise may be texture.
    """
    isolation: tuple[float, ...] = (4.0, 1.0)
    """Luma detail with none in the coarser band needs this much more energy. It fights specks."""
    guide_weight: float = 0.7
    """Luma detail steers chroma once its energy is this many times chroma's threshold."""
    contours: tuple[float, ...] = (0.22, 0.19, 0.22, 0.3)
    """Energy that counts as a codec's blocks and one-code steps. Higher melts faint detail too."""
    contour_fraction: float = 0.18
    """The part of that energy in each of luma's subbands."""
    contour_rows: float = 130.0
    """In a band with fewer rows than this, a faint step is more and more likely to be an object."""
    contour_levels: tuple[float, float] = (50.0, 120.0)
    """Contours show only where the curve amplifies them, so they are ignored from these levels."""
    roughness: tuple[float, float] = (0.08, 0.32)
    """Noise or texture dithers the rounding, so blocks this uneven have no contours to remove."""
    roughness_smoothing: tuple[float, float] = (0.15, 0.03)
    """The weight of a frame that is smoother, and of one that is rougher.

    A codec flattens a block in some frames and not in others, which would make the filter pulse.
    """
    faint_energy: tuple[float, ...] = (0.0, 0.1, 0.2, 0.3, 2.25)
    """Per step²: a block that changes by a step and a half, as many do at a key frame."""
    faint_change: float = 0.15
    """In a clean, still picture, such a change then arrives over about five frames."""
    release: float = 4.0
    """See `BandTuning`. Lower leaves faint blots behind things that move."""
    seam_weight: float = 3.0
    """The fraction of faint detail removed at a codec's seams, for each unit of blockiness."""
    seam_limit: float = 0.6
    """In steps. Higher also softens real edges that lie on a seam."""
    speck: float = 4.0
    """What stands out by this many deviations of the noise starts to be given back unfiltered."""
    min_speck: float = 2.3
    """And by at least this many steps, since less may be a codec's."""
    held_allowance: float = 4.0
    """Held noise comes in bursts, so change is judged against this many times its variance."""


TUNING = FilterTuning()


def subband_fractions(variances: Array) -> list[Array]:
    """As in SUBBAND_FRACTIONS, for each band. The last band, which is kept whole, gets any."""
    coarseness = np.roll(variances, -1) / variances
    return [np.interp(coarseness, COARSENESS, fractions) for fractions in SUBBAND_FRACTIONS]


def _ramp_down(values: Array, bounds: tuple[float, float], floor: float) -> Array:
    ramp: Array = np.maximum(np.minimum((bounds[1] - values) / (bounds[1] - bounds[0]), 1), floor)
    return ramp


def measure_blockiness(lines: tuple[Array, Array], encoding: Encoding) -> float:
    """In the shadows, the fraction of the steps' energy at cells' borders that is a codec's."""
    at_seams = elsewhere = 0.0
    for codes in lines:
        levels = encoding.to_signal(codes[:, ::3])
        steps = np.minimum(np.abs(np.diff(levels, axis=0)), SEAM_LEVELS)
        steps = (steps * (levels[1:] < TUNING.contour_levels[0])).sum(axis=1)
        by_place = steps[: len(steps) // CELL * CELL].reshape(-1, CELL).sum(axis=0)
        at_seams, elsewhere = at_seams + by_place[-1], elsewhere + by_place[:-1].mean()
    return max(1 - float((elsewhere + PROBES) / (at_seams + PROBES)) ** 2, 0)


class Planner:
    """Makes the plans of one shot."""

    def __init__(
        self, geometry: PyramidLayout, encoding: Encoding, noise: NoiseModel, amount: str | float
    ) -> None:
        self._geometry, self._amount, planes = geometry, amount, len(geometry.planes)
        self.noise = noise
        self.effort = np.ones(planes)
        """For each plane, the noise that the filters are set for, over the measured noise."""
        self.probe_levels = np.zeros(PROBES)
        """Luma at the last plan's probes."""
        self._kinds = np.minimum(np.arange(planes), 1)
        u16_per_level = np.array([encoding.luma_span, encoding.chroma_span])[self._kinds] / WHITE
        self._steps = (1 << encoding.shift) / u16_per_level
        per_level = u16_per_level * 2.0 ** (geometry.sample_bits - U16_BITS)
        self._energy_units = 1 / (CELL * per_level[:, None]) ** 2
        self._encoding = encoding
        self._samples_per_level = per_level[0]
        self._roughness: Array | None = None
        self._blockiness: float | None = None
        self._flatness: Array
        self._block_levels: Array

    def look_at(self, survey: Survey, frames: int) -> None:
        """Take in a frame's blocks, as if they had been seen on that many frames."""
        block_levels = (
            survey.block_means() - np.float32(self._encoding.black)
        ) / self._encoding.u16_per_level
        sizes = [4 / (1 << sum(blocks.bits)) for blocks in self._geometry.blocks]
        roughness = (
            np.array(survey.uneven_squares(), np.float32)
            * np.array(sizes, np.float32)[:, None, None]
        )
        last = roughness if self._roughness is None else self._roughness
        falling, rising = (1 - (1 - weight) ** frames for weight in TUNING.roughness_smoothing)
        change = roughness - last
        self._roughness = last + np.minimum(falling * change, rising * change)
        around = np.array([cv2.blur(plane, (3, 3)) for plane in self._roughness])
        darkness = _ramp_down(block_levels, TUNING.contour_levels, 0.02)
        self._flatness = _ramp_down(around, TUNING.roughness, 0.01) * darkness
        self._block_levels = block_levels
        blockiness = measure_blockiness(survey.lines(), self._encoding)
        known = blockiness if self._blockiness is None else self._blockiness
        self._blockiness = known + rising * (blockiness - known)

    def plan(
        self, spatial_bands: int, search: SearchTuning, *, is_first: bool, is_calm: bool
    ) -> FilterPlan:
        """The finest `spatial_bands` keep no history. A picture `is_calm` if it is clean, and its
        camera rests.
        """
        self._steps[0], noise = self.noise.step, self.noise
        points = spread_points(PROBES, *self._geometry.planes[0]).T
        levels = self._block_levels[*points >> self._geometry.block_bits]
        low, high = UNCLIPPED_LEVELS
        [usable] = np.nonzero((levels > low) & (levels < high))
        chosen = np.resize(usable, PROBES) if len(usable) >= PROBES // 20 else np.arange(PROBES)
        self.probe_levels = levels[chosen]
        # Only measured noise depends on the level. The shimmer that is assumed does not.
        finest = noise.variances[:, :1]
        measured = finest / (finest + TUNING.shimmer[0] * self._steps[:, None] ** 2)
        factors = (1 + measured * (noise.factors_at(np.arange(LEVELS)) - 1)).astype(np.float32)
        fresh = factors.take((self._block_levels + 0.5).astype(np.intp), axis=1, mode="clip")
        return FilterPlan(
            self._plan_bands(spatial_bands, is_first=is_first, is_calm=is_calm),
            points[:, chosen],
            1 / noise.factors_at(self.probe_levels),
            self._map_noise(fresh),
            self._flatness,
            search,
        )

    def _map_noise(self, fresh: Array) -> Array:
        """See `FilterPlan.noise_map`. `fresh` is what each block's level gives, for each plane."""
        noise, noise_map = self.noise, np.repeat(fresh[:, None], BANDS, axis=1)
        if noise.held.any():
            known = np.maximum(
                noise.variances, np.array(TUNING.shimmer) * self._steps[:, None] ** 2
            )
            held = noise.held * (TUNING.held_allowance / known[..., None, None]).astype(np.float32)
            for part in np.ndindex(known.shape):
                noise_map[part] += cv2.resize(held[part], fresh.shape[:0:-1])
        return noise_map

    def _find_speck_energy(self, least_variance: float) -> float:
        """See `BandTuning`. The noise map holds only the finest band, so the rest go in here."""
        noise, effort = self.noise, float(self.effort[0])
        held = TUNING.held_allowance * noise.held[0].mean(axis=(1, 2))
        variance = float((noise.variances[0] + held) @ IN_SQUARES) * max(effort, 1) ** 2
        energy = max(
            (TUNING.speck * noise.tail) ** 2 * variance,
            (TUNING.min_speck * float(self._steps[0])) ** 2,
        )
        return energy / (least_variance + float(held[0]) * effort**2)

    def _plan_bands(self, spatial_bands: int, *, is_first: bool, is_calm: bool) -> Array:
        def by_plane(pair: LumaAndChroma) -> Array:
            return np.array(pair)[self._kinds, None]

        def by_band(values: tuple[float, ...]) -> Array:
            return np.array([*values, *[0] * (BANDS - len(values))])

        noise, steps = self.noise, self._steps[:, None]
        if not isinstance(self._amount, str):
            least = math.sqrt(sum(TUNING.shimmer)) * np.minimum(self._steps, 1)
            wanted = STRONGEST_NOISE * self._amount**2
            self.effort = np.maximum(wanted / np.maximum(noise.sigmas, least), 0.01)
        effort, shimmer = self.effort[:, None] ** 2, by_band(TUNING.shimmer) * steps**2
        left = np.maximum(noise.variances, WHITE_SPECTRUM * steps**2 / 12) * effort
        left *= by_plane(TUNING.shrinkage)
        if is_first:
            luma, chroma = TUNING.lone_frame_shrinkage
            left *= by_plane((luma if noise.is_checked else 1, chroma))
        broad, oriented, diagonal = subband_fractions(left[0])
        rows = np.min(self._geometry.planes, axis=1)[:, None] / 2 ** np.arange(BANDS)
        contours = by_band(TUNING.contours) * np.minimum(rows / TUNING.contour_rows, 1)
        contours *= by_plane((TUNING.contour_fraction, 1)) * steps**2 * np.minimum(effort, 1)
        least_variances = np.maximum(noise.variances, shimmer) * effort
        seams = min(TUNING.seam_weight * (self._blockiness or 0) * min(effort[0, 0], 1), 1)
        fields = BandTuning(
            energy_unit=self._energy_units,
            ceiling=noise.ceilings,
            coarseness=np.append(1, noise.limit_coarseness()),
            correction=noise.corrections * effort,
            least_variance=least_variances,
            most_variance=np.maximum(TUNING.max_pulse * noise.variances, shimmer) * effort,
            allowance=by_plane(TUNING.allowance),
            faint_energy=by_band(TUNING.faint_energy) * steps**2 * np.minimum(effort, 1),
            faint_change=TUNING.faint_change if is_calm else np.inf,
            release=TUNING.release * (np.arange(BANDS) > spatial_bands),
            change_weight=by_plane(TUNING.change_weight),
            coarser_weight=by_plane(TUNING.coarser_weight),
            luma_weight=by_plane((0, TUNING.luma_weight)),
            process_noise=np.where(
                np.arange(BANDS) < spatial_bands, NO_HISTORY, TUNING.process_noise
            ),
            broad_noise=left * np.where(self._kinds[:, None], 1, broad),
            oriented_noise=left * oriented,
            diagonal_noise=left * diagonal,
            contour_energy=contours,
            isolation=by_band(TUNING.isolation),
            guide_weight=TUNING.guide_weight,
            seam_weight=by_plane((1, 0)) * by_band((seams * (Q15 - 1),)),
            seam_limit=TUNING.seam_limit * steps[0] * self._samples_per_level,
            speck_energy=np.inf
            if spatial_bands
            else self._find_speck_energy(least_variances[0, 0]),
        )
        bands = np.empty((*left.shape, len(fields)), np.float32)
        for place, field in enumerate(fields):
            bands[..., place] = field
        return bands
