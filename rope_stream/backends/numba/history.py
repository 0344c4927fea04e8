"""The denoiser's buffers, and the order of its kernels. See `interface.History`.

The buffers never move, so each stage's kernels are prepared once. They are queued until a result is
needed, since waking the threads takes time.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rope_stream.backends.formulas import NO_HISTORY, BandTuning
from rope_stream.backends.geometry import (
    BANDS,
    CELL,
    PROBES,
    SHRUNK_BANDS,
    Group,
    PyramidLayout,
    cubic_weights,
    locate_probes,
)
from rope_stream.backends.interface import FilterPlan, Motion, Probes
from rope_stream.backends.numba import filters, pyramid
from rope_stream.backends.numba.motion import Search
from rope_stream.backends.numba.render import list_box
from rope_stream.backends.numba.runtime.cores import MIN_SAMPLES, Call, Cores, Step
from rope_stream.backends.numba.runtime.helpers import Action
from rope_stream.backends.numba.runtime.jit import VectorKernel
from rope_stream.backends.numba.runtime.memory import Arena, Packed, make_padded
from rope_stream.backends.numpy.history import find_variances
from rope_stream.backends.numpy.pyramid import to_picture
from rope_stream.backends.numpy.survey import LastFrame
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

Steps = Iterator[Step]

MIN_SCRATCH_WIDTH = 2048
"""The warp keeps a block's rows in one row."""
ARENA_BYTES = 18
"""For each pixel: enough for all the buffers of a usual picture."""
PROBE_COST = 200
"""In samples. A probe's reads are scattered, and so slow."""


def _make_levels(shapes: Sequence[tuple[int, ...]], dtype: Any, arena: Arena) -> list[Array]:
    """One for each band, and a last one that stays zero. A single row serves for all its rows."""
    planes, _, width = shapes[0]
    return [make_padded(shape, dtype, arena.zeros) for shape in (*shapes, (planes, 1, 2 * width))]


def _fill_with_ones(cells: Array) -> None:
    """And its margins, which kernels read too."""
    assert cells.base is not None
    cells.base.fill(1)


def _on_cells(kernel: VectorKernel, out: Array, *arguments: object) -> Step:
    return Step(kernel, out.shape[-2] // CELL, out.size, (out, *arguments))


def _build_levels(levels: Sequence[Array]) -> Steps:
    for level, coarser in itertools.pairwise(levels):
        yield Step(pyramid.halve_level, coarser.shape[1], level.size // 2, (coarser, level))


def _split_into_bands(levels: Sequence[Array]) -> Steps:
    """In place, from the finest level."""
    yield from _build_levels(levels)
    for level, coarser in itertools.pairwise(levels):
        yield _on_cells(pyramid.subtract_coarser, level, level, coarser)


class _Planes:
    """The buffers of one group. Each list has an item for each band."""

    def __init__(self, group: Group, geometry: PyramidLayout, arena: Arena) -> None:
        self.group = group
        self.mean = _make_levels(group.levels, geometry.dtype, arena)
        self.levels = _make_levels(group.levels, geometry.dtype, arena)
        """The result's. Before that, all but the finest are the new frame's."""
        coarser = (make_padded(s, geometry.dtype, arena.zeros) for s in group.levels[1:-1])
        self.collapsed = [self.levels[0], *coarser, self.mean[BANDS - 1]]
        """The mean's levels, from which it is warped."""
        self.codes = make_padded(group.levels[0], geometry.code_dtype, arena.zeros)
        height, _ = geometry.planes[group.planes.start]
        self.row_terms = np.zeros((len(self.codes), height, 2), geometry.dtype)
        finest = pyramid.Codes._make((self.codes, geometry.code_shift, self.row_terms))
        self.new: list[Any] = [finest, *self.levels[1:]]
        """The new frame's levels."""
        self.kalman_gains, self.changes = (
            _make_levels(group.cells, np.float32, arena) for _ in range(2)
        )
        block_rows = (1 << geometry.block_bits - group.subsampling[0]) // CELL
        self.row_bits = [max(block_rows.bit_length() - 1 - band, 0) for band in range(BANDS)]
        """The maps have one row for each block, which is 2**this rows of cells."""
        maps = [(n, -(-h >> b), w) for (n, h, w), b in zip(group.cells, self.row_bits, strict=True)]
        self.noise, self.flatness = (_make_levels(maps, np.float32, arena) for _ in range(2))
        for cells in (*self.noise, *self.kalman_gains[:BANDS]):
            _fill_with_ones(cells)
        self.probe_places = np.zeros((BANDS, 2, PROBES), np.intp)

    def collapse(self, bands: range) -> Steps:
        levels = self.collapsed
        for band in reversed(bands):
            yield _on_cells(pyramid.add_coarser, levels[band], self.mean[band], levels[band + 1])


class NumbaHistory:
    def __init__(
        self,
        geometry: PyramidLayout,
        last_frame: LastFrame,
        threads: int | None,
        finish_rendering: Action,
    ) -> None:
        """The last result may still be being rendered, and the kernels overwrite it."""
        self._finish_rendering = finish_rendering
        self._geometry, self._last_frame = geometry, last_frame
        arena = Arena(ARENA_BYTES * math.prod(geometry.planes[0]))
        self._groups = [_Planes(group, geometry, arena) for group in geometry.groups]
        self._luma, *self._chroma = self._groups
        planes = (plane for own in self._groups for plane in own.codes)
        self._kept = [p[:h, :w] for p, (h, w) in zip(planes, geometry.planes, strict=True)]
        self._row_terms = [terms for own in self._groups for terms in own.row_terms]
        self._loading = [
            (Packed(*own.new[0], place), Packed(own.levels[1]), own.levels[1].shape[1])
            for own in self._groups
            for place in range(len(own.codes))
        ]
        """For each plane, the arguments of `load_plane` around the source, and its rows."""
        self._result: Picture | None = None
        width = max(self._luma.group.levels[0][2], MIN_SCRATCH_WIDTH)
        is_small = math.prod(geometry.planes[0]) < MIN_SAMPLES
        self._cores = Cores(1 if is_small else threads, geometry.dtype, width)
        shapes = [(3, h if band else 1, w) for band, (_, h, w) in enumerate(self._luma.group.cells)]
        self._wiener_gains = _make_levels(shapes[:SHRUNK_BANDS], np.float32, arena)
        guides = [(1, *shape[1:]) for own in self._chroma for shape in own.group.levels]
        self._guide = [make_padded(shape, geometry.dtype, arena.zeros) for shape in guides]
        bands = len(geometry.planes), BANDS
        self._probes = np.zeros((3, *bands, PROBES), np.float32)
        self._tunings = np.zeros((*bands, len(BandTuning._fields)), np.float32)
        self._variances, self._nudge = np.zeros((*bands, 1), np.float32), np.zeros(1, np.int64)
        self._search = Search(geometry)
        self._stages: dict[object, list[Call]] = {}
        self._queued: list[Call] = []
        self._is_probed = self._is_plan_new = self._has_row_terms = False

    def _prepare(self, list_steps: Callable[..., Steps], *choices: object) -> list[Call]:
        key = list_steps.__name__, choices
        if key not in self._stages:
            self._stages[key] = [*map(self._cores.prepare, list_steps(*choices))]
        return self._stages[key]

    def _run_queued(self) -> None:
        calls, self._queued = self._queued, []
        self._finish_rendering()
        self._cores.run_calls(calls)

    def follow(self, plan: FilterPlan) -> None:
        if self._queued:
            self._run_queued()
        self._plan, self._is_probed, self._is_plan_new = plan, False, True
        self._tunings[...], spread = plan.bands, self._geometry.spread_blocks
        self._search.tuning[...] = plan.search
        is_spatial = (BandTuning(*plan.bands.T).process_noise == NO_HISTORY).all(axis=1)
        self._is_spatial = tuple(is_spatial.tolist())
        for own in self._groups:
            for band, bits in enumerate(own.row_bits):
                own.probe_places[band] = locate_probes(plan.points, own.group, band)
                own.noise[band][...] = spread(plan.noise_map[:, band], own.group, band, bits)
                own.flatness[band][...] = spread(plan.flatness_map, own.group, band, bits)

    def take(self, picture: Picture, row_terms: list[Array] | None) -> None:
        self._picture, self._is_probed, self._last_frame.planes = picture, False, self._kept
        if row_terms or self._has_row_terms:
            for place, own in enumerate(self._row_terms):
                own[...] = row_terms[place] if row_terms else 0
        self._has_row_terms = bool(row_terms)
        for (kept, coarser, rows), plane in zip(self._loading, picture.planes, strict=True):
            step = Step(pyramid.load_plane, rows, plane.size, (kept, plane, coarser))
            self._queued.append(self._cores.prepare(step))
        self._queued += self._prepare(self._list_halving)

    def _list_halving(self) -> Steps:
        for own in self._groups:
            yield from _build_levels(own.levels[1:BANDS])

    def search(self, *, is_read: bool) -> None:
        self._queued += self._prepare(self._list_searching)

    def _list_searching(self) -> Steps:
        luma, level = self._luma, self._geometry.search_level
        yield from luma.collapse(range(level, BANDS - 1))
        yield from self._search.list_steps(luma.levels[level], luma.collapsed[level])

    def align(self) -> None:
        self._queued += self._prepare(self._list_warping)

    def _list_warping(self) -> Steps:
        bits, vectors = self._geometry.block_bits, self._search.found.vectors
        for own in self._groups:
            # The search has collapsed luma's coarser bands.
            yield from own.collapse(
                range(BANDS - 1 if own is not self._luma else self._geometry.search_level)
            )
            finest, subsampling = own.mean[0], own.group.subsampling
            rows = -(-finest.shape[1] >> bits - subsampling[0])
            arguments = finest, own.collapsed[0], vectors, cubic_weights(), subsampling, bits
            yield Step(pyramid.warp_level, rows, finest.size, arguments)
            yield from _split_into_bands(own.mean[:BANDS])

    def probe(self, *, is_read: bool) -> None:
        self._is_probed = True
        self._queued += self._prepare(self._list_probing)
        self._run_queued()

    def _list_probing(self) -> Steps:
        for own, band in itertools.product(self._groups, range(BANDS)):
            state = own.mean[band], *own.new[band : band + 2], own.kalman_gains[band]
            plan = self._tunings[own.group.planes, band], own.probe_places[band]
            arguments = self._probes[:, own.group.planes, band], *state, *plan
            yield Step(filters.probe_band, PROBES, PROBES * PROBE_COST, arguments)

    def merge(self, nudge: int) -> None:
        probes = Probes(*self._probes) if self._is_probed else None
        self._variances[..., 0], self._nudge[0] = find_variances(self._plan, probes), nudge
        for own in self._groups if self._is_plan_new else ():
            for gains in itertools.compress(own.kalman_gains, self._is_spatial):
                _fill_with_ones(gains)
        self._is_plan_new = False
        self._queued += self._prepare(self._list_merging, *self._is_spatial)

    def _list_merging(self, *is_spatial: bool) -> Steps:
        for own, band in itertools.product(self._groups, reversed(range(BANDS))):
            (planes, subsampling, _), levels = own.group, own.new[band : band + 2]
            if is_spatial[band]:  # Every gain is 1, so the new band is all there is.
                yield _on_cells(pyramid.subtract_coarser, own.mean[band], *levels)
                continue
            like_luma = BANDS if own is self._luma else min(band + subsampling[1], BANDS)
            yield _on_cells(
                filters.merge_band,
                *(own.mean[band], *levels, own.kalman_gains[band], own.kalman_gains[band - 1]),
                *own.changes[band : band + 2],
                *(self._luma.changes[like_luma], subsampling, own.noise[band], own.row_bits[band]),
                *(self._variances[planes, band], self._tunings[planes, band], self._nudge),
            )

    def shrink(self) -> Picture:
        self._queued += self._prepare(self._list_shrinking, self._plan.restores_specks)
        self._run_queued()
        # In 16 bits the result is a view of the levels, so the same picture serves every frame.
        if not self._result or self._geometry.dtype != np.int16:
            planes = [plane for own in self._groups for plane in own.levels[0]]
            self._result = to_picture(planes, self._picture, self._geometry)
        return self._result

    def _list_shrinking(self, restores_specks: bool) -> Steps:
        for band in reversed(range(SHRUNK_BANDS)):
            arguments = *self._describe(self._luma, 0, band), *self._wiener_gains[band : band + 2]
            yield _on_cells(filters.shrink_luma_band, *arguments)
        for own in self._chroma:
            guide, box = self._guide[0], list_box(own.group.subsampling)
            arguments = guide, self._luma.levels[0], *box
            yield Step(pyramid.average_luma, guide.shape[1], guide.size, arguments)
            yield from _split_into_bands(self._guide)
            for band, plane in itertools.product(reversed(range(SHRUNK_BANDS)), range(2)):
                arguments = *self._describe(own, plane, band), self._guide[band][0]
                yield _on_cells(filters.shrink_chroma_band, *arguments)
        if restores_specks:
            luma, [level] = self._luma, self._luma.levels[0]
            noise = luma.noise[0][0], luma.row_bits[0], self._variances[0, 0]
            arguments = level, *luma.new[0], *noise, self._tunings[0, 0]
            yield Step(filters.restore_specks, len(level) // 2, level.size, arguments)

    def _describe(self, own: _Planes, plane: int, band: int) -> tuple[Any, ...]:
        """The fields of `filters.Band`."""
        coarser = own.levels[band + 1] if band + 1 < SHRUNK_BANDS else own.mean[band + 1]
        cells = own.kalman_gains[band], own.noise[band], own.flatness[band]
        arrays = (array[plane] for array in (own.levels[band], own.mean[band], coarser, *cells))
        return *arrays, own.row_bits[band], self._tunings[own.group.planes][plane, band]

    def read_motion(self) -> Motion:
        if self._queued:
            self._run_queued()
        return self._search.found

    def read_probes(self) -> Probes:
        return Probes(*self._probes)
