"""The denoiser's buffers, and the order of its kernels. See `interface.History`."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rope_stream.backends.formulas import NO_HISTORY, BandTuning
from rope_stream.backends.geometry import (
    BANDS,
    CELL,
    PROBES,
    SHRUNK_BANDS,
    Geometry,
    Group,
    cubic_weights,
    locate_probes,
)
from rope_stream.backends.interface import FilterPlan, Job, Probes
from rope_stream.backends.numba import filters, pyramid
from rope_stream.backends.numba.render import list_box
from rope_stream.backends.numba.runtime.cores import MIN_SAMPLES, Cores, SideQueue
from rope_stream.backends.numba.runtime.memory import make_padded
from rope_stream.backends.numba.staging import Staging
from rope_stream.backends.numba.survey import find_box_means
from rope_stream.backends.numpy.history import find_variances
from rope_stream.backends.numpy.pyramid import to_picture
from rope_stream.backends.numpy.survey import LastFrame
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

MIN_SCRATCH_WIDTH = 2048
"""The warp keeps a block's rows in one row."""


def _make_levels(shapes: Sequence[tuple[int, ...]], dtype: Any) -> list[Array]:
    """One for each band, and a last one that stays zero. A single row serves for all its rows."""
    planes, _, width = shapes[0]
    return [make_padded(shape, dtype) for shape in (*shapes, (planes, 1, width))]


class _Planes:
    """The buffers of one group. Each list has an item for each band."""

    def __init__(self, group: Group, geometry: Geometry) -> None:
        self.group = group
        self.mean = _make_levels(group.levels, geometry.dtype)
        self.levels = _make_levels(group.levels, geometry.dtype)
        """The new frame's, and then the result's."""
        self.collapsed = [make_padded(shape, geometry.dtype) for shape in group.levels[:-1]]
        """The mean's levels, from which it is warped."""
        self.kalman_gains, self.changes, self.noise, self.flatness = (
            _make_levels(group.cells, np.float32) for _ in range(4)
        )
        for cells in self.noise:
            assert cells.base is not None
            cells.base.fill(1)  # Kernels divide by the margins too.
        for cells in self.kalman_gains:
            cells.fill(1)
        self.probe_places: list[Array] = []


class NumbaHistory:
    """Chroma's work goes into a queue, where a second core does it beside luma's."""

    def __init__(self, geometry: Geometry, last_frame: LastFrame, threads: int | None) -> None:
        self._geometry, self._last_frame, self._staging = geometry, last_frame, Staging()
        self._luma, *self._chroma = self._groups = [_Planes(g, geometry) for g in geometry.groups]
        width = max(self._luma.group.levels[0][2], MIN_SCRATCH_WIDTH)
        is_small = math.prod(geometry.planes[0]) < MIN_SAMPLES
        self._cores = Cores(1 if is_small else threads, geometry.dtype, width)
        self._side = SideQueue(self._cores.count > 1)
        shapes = [(3, h if band else 1, w) for band, (_, h, w) in enumerate(self._luma.group.cells)]
        self._wiener_gains = _make_levels(shapes[:SHRUNK_BANDS], np.float32)
        guides = [(1, *shape[1:]) for own in self._chroma for shape in own.group.levels]
        self._guide = [make_padded(shape, geometry.dtype) for shape in guides]
        self._probes = np.zeros((3, len(geometry.planes), BANDS, PROBES), np.float32)
        self._is_probed = self._is_taking = False

    def follow(self, plan: FilterPlan) -> None:
        self._side.finish()
        self._is_probed = False
        self._plan, spread = plan, self._geometry.spread_blocks
        self._is_spatial = (BandTuning(*plan.bands.T).process_noise == NO_HISTORY).all(axis=1)
        for own in self._groups:
            own.probe_places = [locate_probes(plan.points, own.group, n) for n in range(BANDS)]
            for band in range(BANDS):
                own.noise[band][...] = spread(plan.noise_map, own.group, band)
                own.flatness[band][...] = spread(plan.flatness_map, own.group, band)

    def _run_on_cells(self, kernel: Any, out: Array, *arguments: Any) -> None:
        self._cores.run(kernel, out.shape[-2] // CELL, out.size, out, *arguments)

    def _finish_taking(self) -> None:
        if self._is_taking:
            self._is_taking = False
            self._side.finish()

    def _run_on_groups(self, work: Callable[[_Planes], None]) -> None:
        self._finish_taking()
        for own in self._chroma:
            self._side.add(partial(work, own))
        work(self._luma)

    def _build_levels(self, levels: Sequence[Array]) -> None:
        for level, coarser in itertools.pairwise(levels):
            self._cores.run(pyramid.halve_level, coarser.shape[1], level.size // 2, coarser, level)

    def _split_into_bands(self, levels: Sequence[Array]) -> None:
        """In place, from the finest level."""
        self._build_levels(levels)
        for level, coarser in itertools.pairwise(levels):
            self._run_on_cells(pyramid.subtract_coarser, level, level, coarser)

    def take(self, picture: Picture, find_row_terms: Callable[[], list[Array]]) -> None:
        self._picture, self._is_probed, self._is_taking = picture, False, True
        self._side.add(lambda: self._take(picture, find_row_terms()))

    def _take(self, picture: Picture, row_terms: list[Array]) -> None:
        self._last_frame.remember(picture)
        for own in self._groups:
            sources = picture.planes[own.group.planes], row_terms[own.group.planes]
            for level, coarser, plane, terms in zip(*own.levels[:2], *sources, strict=True):
                arguments = level, coarser, plane, picture.encoding.shift, terms
                self._cores.run(pyramid.load_plane, len(coarser), plane.size // 2, *arguments)
            self._build_levels(own.levels[1:BANDS])

    def align(self, vectors: Array) -> None:
        self._run_on_groups(partial(self._align, vectors))

    def _align(self, vectors: Array, own: _Planes) -> None:
        levels = [*own.collapsed, own.mean[BANDS - 1]]
        for band in reversed(range(BANDS - 1)):
            self._run_on_cells(pyramid.add_coarser, levels[band], own.mean[band], levels[band + 1])
        finest, subsampling, block_bits = (
            own.mean[0],
            own.group.subsampling,
            self._geometry.block_bits,
        )
        rows = -(-finest.shape[1] >> block_bits - subsampling[0])
        arguments = finest, own.collapsed[0], vectors, cubic_weights(), subsampling, block_bits
        self._cores.run(pyramid.warp_level, rows, finest.size, *arguments)
        self._split_into_bands(own.mean[:BANDS])

    def probe(self) -> None:
        self._is_probed = True
        self._run_on_groups(self._probe)

    def _probe(self, own: _Planes) -> None:
        planes = own.group.planes
        for band in range(BANDS):
            state = own.mean[band], *own.levels[band : band + 2], own.kalman_gains[band]
            plan = self._plan.bands[planes, band], own.probe_places[band]
            self._cores.run(
                filters.probe_band, PROBES, 0, self._probes[:, planes, band], *state, *plan
            )

    def merge(self, nudge: int) -> None:
        self._finish_taking()
        self._merge(nudge, self._luma)
        for own in self._chroma:  # It needs luma's changes.
            self._side.add(partial(self._merge, nudge, own))

    def _merge(self, nudge: int, own: _Planes) -> None:
        planes, subsampling, _ = own.group
        probes = Probes(*self._probes[:, planes]) if self._is_probed else None
        variances = find_variances(self._plan, planes, probes)
        for band in reversed(range(BANDS)):
            levels = own.levels[band : band + 2]
            if self._is_spatial[band]:  # Every gain is 1, so the new band is all there is.
                self._run_on_cells(pyramid.subtract_coarser, own.mean[band], *levels)
                own.kalman_gains[band].fill(1)
                continue
            like_luma = BANDS if own is self._luma else min(band + subsampling[1], BANDS)
            self._run_on_cells(
                filters.merge_band,
                *(own.mean[band], *levels, own.kalman_gains[band], *own.changes[band : band + 2]),
                *(self._luma.changes[like_luma], subsampling, own.noise[band]),
                *(variances[:, band, None], self._plan.bands[planes, band], nudge),
            )

    def shrink(self) -> Picture:
        for band in reversed(range(SHRUNK_BANDS)):
            wiener_gains = self._wiener_gains[band : band + 2]
            self._shrink_band(filters.shrink_luma_band, self._luma, 0, band, *wiener_gains)
        self._side.finish()
        for own in self._chroma:
            guide, box = self._guide[0], list_box(own.group.subsampling)
            self._cores.run(
                pyramid.average_luma, guide.shape[1], guide.size, guide, self._luma.levels[0], *box
            )
            self._split_into_bands(self._guide)
            self.share([partial(self._shrink_chroma, own, plane) for plane in range(2)])
        planes = [plane for own in self._groups for plane in own.levels[0]]
        self._result = to_picture(planes, self._picture, self._geometry)
        return self._result

    def _shrink_chroma(self, own: _Planes, plane: int) -> None:
        for band in reversed(range(SHRUNK_BANDS)):
            self._shrink_band(filters.shrink_chroma_band, own, plane, band, self._guide[band][0])

    def _shrink_band(self, kernel: Any, own: _Planes, plane: int, band: int, *more: Array) -> None:
        coarser = own.levels[band + 1] if band + 1 < SHRUNK_BANDS else own.mean[band + 1]
        cells = own.kalman_gains[band], own.noise[band], own.flatness[band]
        arrays = [array[plane] for array in (own.levels[band], own.mean[band], coarser, *cells)]
        self._run_on_cells(kernel, *arrays, self._plan.bands[own.group.planes][plane, band], *more)

    def share(self, jobs: Sequence[Job]) -> None:
        self._cores.share(jobs)

    def last_thumbnail(self) -> Array:
        luma, shift = self._staging.readable(self._result.luma, 0), self._result.encoding.shift
        return find_box_means(self._cores, luma, shift, self._geometry.thumbnail)

    def read_probes(self) -> Probes:
        self._side.finish()
        return Probes(*self._probes)
