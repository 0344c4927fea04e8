"""The denoiser's filters, as the reference for the others. See `interface.History`."""

import numpy as np

from rope_stream.backends import formulas
from rope_stream.backends.formulas import BandTuning
from rope_stream.backends.geometry import (
    BANDS,
    CELL,
    PROBE_RANK,
    PROBES,
    Q15,
    SHRUNK_BANDS,
    Group,
    PyramidLayout,
    locate_probes,
)
from rope_stream.backends.interface import FilterPlan, Motion, Probes
from rope_stream.backends.numpy import pyramid
from rope_stream.backends.numpy.motion import find_motion
from rope_stream.backends.numpy.pyramid import COLUMNS, ROWS, neighbours, pool_cells, sum_cells
from rope_stream.backends.numpy.survey import LastFrame, pad_to
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture


def find_variances(plan: FilterPlan, probes: Probes | None) -> Array:
    """This frame's noise, for each plane and band."""
    bands = BandTuning(*plan.bands.transpose(2, 0, 1))
    if not probes:
        return np.asarray(bands.least_variance)
    # The residual holds the new frame's noise, and what is left of it in the running mean.
    samples = probes.residuals / (1 + probes.kalman_gains) * plan.point_weights[:, None]
    readings = np.partition(samples, PROBE_RANK)[..., PROBE_RANK]
    for band, tuning in enumerate(plan.bands.transpose(1, 2, 0)):
        finer = readings[:, max(band - 1, 0)]
        readings[:, band] = formulas.limit_reading(readings[:, band], finer, BandTuning(*tuning))
    variances: Array = formulas.find_variance(readings, bands)
    return variances


def split_subbands(band: Array) -> list[Array]:
    """Broad detail, and fine detail across, down and diagonally. They sum to the band."""
    high = formulas.sharpen(*neighbours(band, COLUMNS))
    down, diagonal = (formulas.sharpen(*neighbours(part, ROWS)) for part in (band - high, high))
    return [band - high - down, high - diagonal, down, diagonal]


def _spread_gains(gains: Array, side: int = CELL) -> Array:
    """In Q15, at each sample of their cells."""
    return (gains * (Q15 - 1)).astype(np.int16).repeat(side, ROWS).repeat(side, COLUMNS)


def _are_at_seams(count: int) -> Array:
    """The first and the last of each cell."""
    return np.isin(np.arange(count) % CELL, (0, CELL - 1))


def _stretch(coarser: Array, like: Array) -> Array:
    """The cells of the next coarser band, at each cell of this one."""
    return coarser.repeat(2, ROWS).repeat(2, COLUMNS)[..., : like.shape[ROWS], : like.shape[-1]]


def _find_peaks(finer: Array, like: Array) -> Array:
    """The highest of the next finer band's cells, in each cell of this one."""
    planes, height, width = like.shape
    squares = pad_to(finer, 2 * height, 2 * width).reshape(planes, height, 2, width, 2)
    peaks: Array = squares.max(axis=(2, 4))
    return peaks


class _Planes:
    """The state of one group. Each list has an item for each band."""

    def __init__(self, group: Group, geometry: PyramidLayout) -> None:
        self.group = group
        self.mean = [np.zeros(shape, geometry.dtype) for shape in group.levels]
        self.new = self.levels = self.mean
        """The new frame, as bands and as levels."""
        self.kalman_gains = [np.ones(shape, np.float32) for shape in group.cells]
        self.changes = [np.zeros(shape, np.float32) for shape in group.cells]
        self.noise = self.flatness = self.changes
        self.variances = self.changes.copy()
        self.tunings: list[BandTuning] = []

    def find_residual(self, band: int) -> Array:
        difference = formulas.subtract_saturating(self.new[band], self.mean[band])
        # Two squares of the very lowest value would overflow.
        residual: Array = np.maximum(difference, -np.iinfo(difference.dtype).max)
        return residual

    def find_energy(self, band: int, first: Array, second: Array) -> Array:
        energy: Array = sum_cells(first, second) * self.tunings[band].energy_unit
        return energy


class NumpyHistory:
    def __init__(self, geometry: PyramidLayout, last_frame: LastFrame) -> None:
        self._geometry, self._last_frame = geometry, last_frame
        self._groups = [_Planes(group, geometry) for group in geometry.groups]
        self._probes = Probes(*np.zeros((3, len(geometry.planes), BANDS, PROBES), np.float32))
        self._is_probed = False

    def follow(self, plan: FilterPlan) -> None:
        self._plan, self._is_probed, spread = plan, False, self._geometry.spread_blocks
        for own in self._groups:
            own.noise = [spread(plan.noise_map[:, n], own.group, n) for n in range(BANDS)]
            own.flatness = [spread(plan.flatness_map, own.group, n) for n in range(BANDS)]
            bands = plan.bands[own.group.planes].transpose(1, 2, 0)
            own.tunings = [BandTuning(*fields[..., None, None]) for fields in bands]

    def take(self, picture: Picture, row_terms: list[Array] | None) -> None:
        self._last_frame.planes = [plane.copy() for plane in picture.planes]
        self._picture, self._is_probed = picture, False
        for own in self._groups:
            planes, _, (shape, *_) = own.group
            codes = np.array(picture.planes[planes])
            samples = pyramid.to_samples(codes, picture.encoding.depth, self._geometry)
            if row_terms:
                terms = np.array(row_terms[planes])
                samples = formulas.correct_row(samples, terms[..., :1], terms[..., 1:])
            own.levels = pyramid.build_levels(pad_to(samples, *shape[1:]), own.group)
            own.new = pyramid.to_bands(own.levels)

    def search(self, *, is_read: bool) -> None:
        luma, level = self._groups[0], self._geometry.search_level
        before = pyramid.collapse(luma.mean[level:])
        self._motion = find_motion(luma.levels[level], before, self._geometry, self._plan.search)

    def align(self) -> None:
        vectors, bits = self._motion.vectors, self._geometry.block_bits
        for own in self._groups:
            mean = pyramid.warp(pyramid.collapse(own.mean), vectors, bits, own.group.subsampling)
            own.mean = pyramid.to_bands(pyramid.build_levels(mean, own.group))

    def probe(self, *, is_read: bool) -> None:
        self._is_probed = True
        for own in self._groups:
            for band, mean in enumerate(own.mean):
                y, x = locate_probes(self._plan.points, own.group, band)
                energies = (own.find_energy(band, a, a) for a in (own.find_residual(band), mean))
                for out, cells in zip(
                    self._probes, (*energies, own.kalman_gains[band]), strict=True
                ):
                    left, right = (cells[:, y, n] + cells[:, y + 1, n] for n in (x, x + 1))
                    out[own.group.planes, band] = (left + right) * 0.25

    def merge(self, nudge: int) -> None:
        variances = find_variances(self._plan, self._probes if self._is_probed else None)
        for own in self._groups:
            for band in reversed(range(BANDS)):
                residual, gains = own.find_residual(band), own.kalman_gains[band]
                energy, tuning = own.find_energy(band, residual, residual), own.tunings[band]
                variance = variances[own.group.planes, band, None, None] * own.noise[band]
                own.variances[band] = variance
                finer = _find_peaks(own.kalman_gains[band - 1], gains) if band else np.float32(0)
                own.changes[band] = change = formulas.find_change(
                    energy, variance, gains, finer, tuning
                )
                coarser = _stretch(own.changes[band + 1], gains) if band + 1 < BANDS else 0
                luma = self._find_luma_change(own, band)
                gains[...] = formulas.update_kalman_gain(gains, change, coarser, luma, tuning)
                kept = _spread_gains(1 - gains)
                own.mean[band] = formulas.blend(own.new[band], residual, kept, nudge)

    def _find_luma_change(self, own: _Planes, band: int) -> Array | int:
        """In the band of luma whose cells are as wide as this band of chroma's."""
        luma, (down, across) = self._groups[0], own.group.subsampling
        _, height, width = own.group.cells[band]
        if own is luma or band + across >= BANDS:
            return 0
        rows = (np.arange(height) << down) >> across
        return pad_to(luma.changes[band + across].take(rows, ROWS, mode="clip"), height, width)

    def shrink(self) -> Picture:
        luma, *chroma = self._groups
        levels = [*self._shrink_luma(luma)]
        for own in chroma:
            guide = pyramid.average_luma(levels[0][None], own.group)
            guides = pyramid.to_bands(pyramid.build_levels(guide, own.group))
            levels += [*self._shrink_chroma(own, guides)]
        levels[0] = self._restore_specks(luma, levels[0][None])[0]
        return pyramid.to_picture(levels, self._picture, self._geometry)

    @staticmethod
    def _shrink_luma(own: _Planes) -> Array:
        """By orientation, so that noise along an edge goes and the edge stays."""
        bands = own.mean.copy()
        gains: tuple[Array, ...] = (np.zeros_like(own.kalman_gains[-1]),) * 3
        for band in reversed(range(SHRUNK_BANDS)):
            subbands, left = split_subbands(bands[band]), own.kalman_gains[band] * own.noise[band]
            energies = tuple(pool_cells(own.find_energy(band, part, part)) for part in subbands)
            coarser = tuple(_stretch(gain, left) for gain in gains[:3])
            flatness, tuning = own.flatness[band], own.tunings[band]
            gains = formulas.find_subband_gains(energies, coarser, left, flatness, tuning)
            broad, across, down, diagonal = map(formulas.scale, subbands, map(_spread_gains, gains))
            weight, limit = (n.astype(broad.dtype) for n in (tuning.seam_weight, tuning.seam_limit))
            across = formulas.soften(across, weight * _are_at_seams(across.shape[COLUMNS]), limit)
            down = formulas.soften(down, weight * _are_at_seams(down.shape[ROWS])[:, None], limit)
            bands[band] = (broad + across) + (down + diagonal)
        return pyramid.collapse(bands)

    @staticmethod
    def _restore_specks(own: _Planes, filtered: Array) -> Array:
        """A cell's energy hides a small, faint thing that moves, so the filters remove it."""
        removed = formulas.subtract_saturating(own.levels[0], filtered)
        quarters = formulas.quarter(removed)
        pairs = quarters[:, ::2] + quarters[:, 1::2]
        means = pairs[..., ::2].astype(np.float32) + pairs[..., 1::2].astype(np.float32)
        weights = formulas.weigh_speck(means, _stretch(own.variances[0], means), own.tunings[0])
        restored: Array = formulas.add_detail(
            filtered, formulas.scale(removed, _spread_gains(weights, 2))
        )
        return restored

    @staticmethod
    def _shrink_chroma(own: _Planes, guides: list[Array]) -> Array:
        """What follows luma is kept, so that colour ends where the object does."""
        bands = own.mean.copy()
        for band in range(SHRUNK_BANDS):
            detail, guide = bands[band], guides[band]
            pairs = (detail, detail), (detail, guide), (guide, guide)
            energy, shared, guide_energy = (pool_cells(own.find_energy(band, *p)) for p in pairs)
            left = own.kalman_gains[band] * own.noise[band]
            gains = formulas.find_guided_gains(
                energy, shared, guide_energy, left, own.flatness[band], own.tunings[band]
            )
            parts = map(formulas.scale, (detail, guide), map(_spread_gains, gains))
            bands[band] = formulas.add_saturating(*parts)
        return pyramid.collapse(bands)

    def read_motion(self) -> Motion:
        return self._motion

    def read_probes(self) -> Probes:
        return self._probes
