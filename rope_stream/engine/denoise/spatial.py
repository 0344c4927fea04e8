"""Filtering what noise the running mean still holds: luma by orientation, chroma by luma."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rope_stream.engine.denoise.noise import BANDS, subband_fractions
from rope_stream.engine.denoise.pyramid import Pyramid
from rope_stream.engine.denoise.tuning import GUIDE_WEIGHT, ISOLATION
from rope_stream.image.levels import Array

SHRUNK_BANDS = BANDS - 1
"""The coarsest band is the picture's brightness, and is kept whole."""
SUBBANDS = ("broad", "across", "down", "diagonal")
WHOLE_BAND = np.ones(1)
CONTOUR_FRACTION = 0.15
"""The part of a contour's energy in each subband."""


class Thresholds(NamedTuple):
    """The energy at which detail is halved: what scales with the noise left, and a floor."""

    noise: Array
    floors: Array
    kalman_gains: Sequence[Array]
    noise_map: Array
    floor_map: Array

    def for_band(self, band: int, noise_fractions: Array, floor_fraction: float) -> list[object]:
        weights = *self.noise[band] * noise_fractions, self.floors[band] * floor_fraction
        return [self.kalman_gains[band], self.noise_map, self.floor_map, *map(float, weights)]


class Output(NamedTuple):
    """A plane to fill with levels × scale + offset."""

    plane: Array
    scale: float = 1.0
    offset: float = 0.0


class SpatialFilter:
    def __init__(self, pyramid: Pyramid, measures: Sequence[str], gains: Sequence[str]) -> None:
        self._pyramid, self._kernels = pyramid, pyramid.workspace.kernels
        # The temporal filter has finished with these by the time they are written.
        self._coarser_levels = pyramid.planes("residual", 1)
        self._coarser_results = pyramid.planes("update", 1)[: SHRUNK_BANDS - 1]
        self._measures = list(zip(*map(pyramid.cells, measures), strict=True))[:SHRUNK_BANDS]
        self._gains = list(zip(*(pyramid.cells(f"{name} gain") for name in gains), strict=True))

    def _build(self, mean: Array) -> list[Array]:
        self._levels = [mean, *self._coarser_levels]
        self._pyramid.build(self._levels)
        return self._levels

    def _results(self, out: Output) -> list[Output]:
        return [out, *map(Output, [*self._coarser_results, self._levels[SHRUNK_BANDS]])]


class LumaFilter(SpatialFilter):
    def __init__(self, pyramid: Pyramid) -> None:
        super().__init__(pyramid, SUBBANDS, SUBBANDS)

    def measure(self, mean: Array) -> list[Array]:
        """The energy of each band's subbands, band by band."""
        levels = self._build(mean)
        for band, energies in enumerate(self._measures):
            self._kernels.measure_subbands(*energies, levels[band], levels[band + 1])
        return [energy for energies in self._measures for energy in energies]

    def shrink(self, out: Output, thresholds: Thresholds) -> None:
        levels, results = self._levels, self._results(out)
        fractions = subband_fractions(thresholds.noise)
        for band in reversed(range(SHRUNK_BANDS)):
            gains, coarser = self._gains[band : band + 2]
            threshold = thresholds.for_band(band, fractions[band], CONTOUR_FRACTION)
            self._kernels.find_subband_gains(
                *gains, *self._measures[band], *coarser[:3], *threshold, ISOLATION[band]
            )
            result, *scaling = results[band]
            self._kernels.shrink_subbands(
                result, *levels[band : band + 2], results[band + 1].plane, *gains, *scaling
            )


class ChromaFilter(SpatialFilter):
    def __init__(self, pyramid: Pyramid, guide: Sequence[Array]) -> None:
        super().__init__(pyramid, ("energy", "covariance", "guide energy"), ("own", "guide"))
        self._guide = guide

    def measure(self, mean: Array) -> list[Array]:
        """The energy of each band."""
        levels = self._build(mean)
        for band, measures in enumerate(self._measures):
            pairs = *levels[band : band + 2], *self._guide[band : band + 2]
            self._kernels.measure_guided(*measures, *pairs)
        return [measures[0] for measures in self._measures]

    def shrink(self, out: Output, thresholds: Thresholds) -> None:
        levels, results = self._levels, self._results(out)
        for band in reversed(range(SHRUNK_BANDS)):
            gains, threshold = self._gains[band], thresholds.for_band(band, WHOLE_BAND, 1)
            self._kernels.find_guided_gains(*gains, *self._measures[band], *threshold, GUIDE_WEIGHT)
            result, *scaling = results[band]
            self._kernels.shrink_guided(
                result,
                *levels[band : band + 2],
                results[band + 1].plane,
                *self._guide[band : band + 2],
                *gains,
                *scaling,
            )
