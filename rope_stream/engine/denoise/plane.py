"""Denoising one plane: estimate its noise, filter over time, then filter what is left."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.engine.denoise.noise import BANDS, WHITE_SPECTRUM, NoiseModel
from rope_stream.engine.denoise.pyramid import SAMPLE_POINTS, SAMPLES, Pyramid
from rope_stream.engine.denoise.spatial import (
    SHRUNK_BANDS,
    ChromaFilter,
    LumaFilter,
    Output,
    Thresholds,
)
from rope_stream.engine.denoise.temporal import TemporalFilter
from rope_stream.engine.denoise.tuning import Tuning
from rope_stream.engine.scene.cadence import Cadence
from rope_stream.image.levels import Array

STRONGEST_NOISE = 8.0
"""The noise, in levels, that `denoise = 1` is set for."""
SHIMMER = np.array([0.08, 0.02, 0.01, 0.01, 0.01])
"""The variance, per step², by which compressed video changes in each band even when it is still."""
LONE_FRAME_SHRINKAGE = 2.0
"""A first frame or a still is filtered harder: its flattest areas are also its least noisy."""
ROUGHNESS, ROUGHNESS_WEIGHTS = (0.08, 0.32), (1.0, 0.01)
"""Noise or texture dithers the rounding, so rough blocks have no contours to remove."""
ROUGHNESS_SMOOTHING = 0.1
"""A new frame's weight. A codec's frames differ in roughness, which would make the filter pulse."""
CONTOUR_ROWS = 130
"""In a band with fewer rows than this, a faint step is more and more likely to be an object."""
CONTOUR_LEVELS, CONTOUR_WEIGHTS = (50, 120), (1.0, 0.02)
"""Contours show only where the curve amplifies them, so brighter areas keep their faint detail."""


class PlaneInput(NamedTuple):
    samples: Array
    row_terms: Array
    """A scale and an offset for each row, which turn its samples into levels."""
    block_levels: Array
    """The luma level of each motion block."""
    roughness: Array
    step: float
    """The distance between the values in use, in levels."""
    is_aligned: bool
    """Whether the mean has followed the motion. If not, their difference is no measure of noise."""


class PlaneDenoiser:
    def __init__(
        self,
        pyramid: Pyramid,
        spatial: LumaFilter | ChromaFilter,
        tuning: Tuning,
        amount: str | float,
        cadence: Cadence,
    ) -> None:
        self._pyramid, self._spatial, self._tuning, self._amount = pyramid, spatial, tuning, amount
        self.temporal = TemporalFilter(pyramid, tuning)
        self._noise = NoiseModel()
        self._cadence = cadence
        self._maps: list[Array] | None = None
        self._roughness: Array | None = None
        self.effort = 1.0
        """The noise that the filters are set for, over the measured noise."""

    @property
    def sigma(self) -> float:
        """The noise's deviation in levels. The bands overlap, so this is a little low."""
        return math.sqrt(self._noise.variances.sum())

    def clean(self, new: PlaneInput, luma_changes: Sequence[Array], out: Output) -> None:
        pyramid, temporal, noise = self._pyramid, self.temporal, self._noise
        is_first, frames = self._maps is None, new.is_aligned and self._cadence.advance()
        if self._maps is None or frames:
            self._maps = self._map_blocks(new, frames)
        points, noise_map, floor_map = self._maps
        [row_terms] = pyramid.upload("rows", [new.row_terms])

        temporal.compare(new.samples, row_terms)
        variances = noise.variances
        if new.is_aligned and not is_first:
            grids = [*temporal.energies[:BANDS], *temporal.gains[:BANDS]]
            samples = pyramid.sample("residual", grids, points)
            variances = noise.read_residual(samples[:BANDS], samples[BANDS:], frames)
        variances = np.maximum(variances, SHIMMER * new.step**2) * self.effort**2
        temporal.blend(variances, noise_map, luma_changes)

        energies = self._spatial.measure(temporal.mean)
        if frames:
            self._read_detail(energies, points)
            self._set_effort(new.step)
        left = np.maximum(noise.variances, WHITE_SPECTRUM * new.step**2 / 12)
        sizes = min(new.samples.shape) / 2.0 ** np.arange(SHRUNK_BANDS) / CONTOUR_ROWS
        floors = self._tuning.contours * sizes.clip(0, 1) * (new.step * min(self.effort, 1)) ** 2
        left *= self._tuning.shrinkage * self.effort**2 * (LONE_FRAME_SHRINKAGE if is_first else 1)
        self._spatial.shrink(out, Thresholds(left, floors, temporal.gains, noise_map, floor_map))

    def _read_detail(self, energies: list[Array], points: Array) -> None:
        samples = self._pyramid.sample("mean", [*self.temporal.gains[:BANDS], *energies], points)
        totals = samples[BANDS:].reshape(SHRUNK_BANDS, -1, SAMPLES).sum(axis=1)
        self._noise.read_detail(totals, samples[:BANDS], is_split=len(energies) > SHRUNK_BANDS)

    def _map_blocks(self, new: PlaneInput, frames: int) -> list[Array]:
        """The points to sample, and each block's noise and contours, where the kernels work."""
        noise, (height, width) = self._noise, new.block_levels.shape
        rows, columns = (SAMPLE_POINTS * [[height], [width]]).astype(np.intp)
        noise.locate(new.block_levels[rows, columns])
        # Only measured noise depends on the level. The shimmer that is assumed does not.
        measured = float(noise.variances[0] / (noise.variances[0] + SHIMMER[0] * new.step**2))
        factors = 1 + measured * (noise.factor_at(new.block_levels) - 1)
        return self._pyramid.upload(
            "maps", [SAMPLE_POINTS, factors, self._map_contours(new, frames)]
        )

    def _map_contours(self, new: PlaneInput, frames: int) -> Array:
        """How far each block's faint detail is taken for a codec's blocks and one-code steps."""
        last = new.roughness if self._roughness is None else self._roughness
        self._roughness = last + frames * ROUGHNESS_SMOOTHING * (new.roughness - last)
        flat = np.interp(cv2.blur(self._roughness, (3, 3)), ROUGHNESS, ROUGHNESS_WEIGHTS)
        weights: Array = flat * np.interp(new.block_levels, CONTOUR_LEVELS, CONTOUR_WEIGHTS)
        return weights.astype(np.float32)

    def _set_effort(self, step: float) -> None:
        if not isinstance(self._amount, str):
            measured = max(self.sigma, math.sqrt(SHIMMER.sum()) * min(step, 1))
            self.effort = max(STRONGEST_NOISE * self._amount**2 / measured, 0.01)
