"""The denoiser's memory on the GPU, and its launches. See `interface.History`.

The memory never moves, so each stage's launches are prepared once.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import VIEW, describe_picture, describe_planes, view_of
from rope_stream.backends.cuda.gpu import Gpu, Launch
from rope_stream.backends.cuda.motion import Search
from rope_stream.backends.geometry import BANDS, CELL, PROBES, PyramidLayout, cubic_weights
from rope_stream.backends.interface import FilterPlan, Motion, Probes
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

BAND = np.dtype([("views", VIEW, 13), ("numbers", "i4", 4)], align=True)
SELECTION = np.dtype([("all", "u8"), ("range", "i4", 3)], align=True)
PLAN = np.dtype([("tunings", "u8"), ("maps", VIEW, 3), ("blocks", "i4", 2)], align=True)

Launches = Iterator[Launch]


class CudaHistory:
    def __init__(self, gpu: Gpu, geometry: PyramidLayout) -> None:
        self._gpu, self._geometry, planes = gpu, geometry, len(geometry.planes)
        gpu.sample_bits = geometry.sample_bits
        self._shapes: list[tuple[int, ...]] = []
        self._buffers: list[Any] = []
        self._searched: tuple[Any, Any]
        """The levels that the search compares."""
        with gpu.working():
            sources, self._results = (
                [self._allocate(shape, np.uint16) for shape in geometry.planes] for _ in range(2)
            )
            [self._bands] = gpu.upload("bands", [self._make_bands(sources).view(np.uint8)])
            [self._weights] = gpu.upload("cubic weights", [cubic_weights()])
            self._probes = gpu.staging("probes", [(planes * BANDS, PROBES)] * 3, np.float32)
            self._readings = self._allocate((planes * BANDS,), np.float32)
            self._search = Search(gpu, geometry)
            rows = sum(height for height, _ in geometry.planes)
            [self._row_terms] = gpu.staging("row terms", [(rows, 2)], geometry.dtype).parts
        self._all, self._luma, self._chroma = (
            range(planes * BANDS),
            range(BANDS),
            range(BANDS, planes * BANDS),
        )
        self._stages: dict[object, list[Launch]] = {}
        self._is_probed = self._restores_specks = self._has_row_terms = False

    def _allocate(self, shape: tuple[int, ...], dtype: Any) -> Any:
        self._buffers.append(self._gpu.zeros(shape, dtype))
        return self._buffers[-1]

    def _make_bands(self, sources: list[Any]) -> Array:
        records, dtype = [], self._geometry.dtype
        for group in self._geometry.groups:
            shapes = [(height, width) for _, height, width in group.levels]
            guides = (
                [self._allocate(shape, dtype) for shape in shapes] if group.planes.start else []
            )
            for plane in range(group.planes.start, group.planes.stop):
                for band, (height, width) in enumerate(shapes):
                    levels = [self._allocate((height, width), dtype) for _ in range(3)]
                    cells = [
                        self._allocate((height // CELL, width // CELL), "f4") for _ in range(7)
                    ]
                    if (plane, band) == (0, self._geometry.search_level):
                        self._searched = levels[1], levels[2]
                    guide = guides[band] if guides else levels[0]
                    views = *levels, guide, *cells, sources[plane], self._results[plane]
                    records.append(([*map(view_of, views)], (plane, band, *group.subsampling)))
                    self._shapes.append((height, width))
        return np.array(records, BAND)

    def _select(self, bands: range) -> Array:
        return np.array([(self._bands.data.ptr, (bands.start, len(bands), bands.step))], SELECTION)

    def _on_bands(self, kernel: str, bands: range, side: int, *arguments: Any) -> Launch:
        """With a thread for each square of that side. The first of the bands is the widest."""
        shape = sum(self._shapes[n][0] for n in bands) // side, self._shapes[bands[0]][1] // side
        return self._gpu.prepare(kernel, shape, self._select(bands), *arguments)

    def _prepare(self, list_launches: Callable[..., Launches], *choices: object) -> list[Launch]:
        key = list_launches.__name__, choices
        if key not in self._stages:
            self._stages[key] = [*list_launches(*choices)]
        return self._stages[key]

    def _run(self, list_launches: Callable[..., Launches], *choices: object) -> None:
        with self._gpu.working():
            for launch in self._prepare(list_launches, *choices):
                self._gpu.run(launch)

    def _list_collapsing(self, planes: range, *, is_result: bool) -> Launches:
        for band in reversed(range(0, BANDS - 1, 2)):
            yield self._on_bands("collapse_two_bands", planes[band::BANDS], 1, int(is_result))

    def _list_halving(self, *, is_warped: bool) -> Launches:
        for band in range(1, BANDS):
            yield self._on_bands("halve_levels", self._all[band::BANDS], 1, int(is_warped))

    def compare(self, source: Array, differs: Any) -> None:
        """Set that flag unless the picture, as `describe_picture` gives it, repeats the last."""
        self._gpu.clear(differs)
        [launch] = self._prepare(self._list_comparing)
        self._gpu.run(launch.on(source, differs))

    def _list_comparing(self) -> Launches:
        yield self._on_bands("compare_planes", self._all[::BANDS], 1)

    def follow(self, plan: FilterPlan) -> None:
        self._is_probed, (_, rows, columns) = False, plan.flatness_map.shape
        self._restores_specks = plan.restores_specks
        maps = (blocks.reshape(-1, columns) for blocks in (plan.noise_map, plan.flatness_map))
        parts = plan.bands.ravel(), np.array(plan.search, np.float32), plan.point_weights, *maps
        with self._gpu.working():
            tunings, self._search_tuning, *views = self._gpu.upload("plan", parts)
            [self._points] = self._gpu.upload("points", [plan.points.astype(np.int32)])
        blocks = self._geometry.block_bits, rows
        self._plan = np.array([(tunings.data.ptr, [*map(view_of, views)], blocks)], PLAN)

    def take(self, picture: Picture, row_terms: list[Array] | None) -> None:
        encoding = self._geometry.denoised_encoding(picture.encoding)
        self._result = Picture(tuple(self._results), encoding, picture.subsampling)
        self._is_probed, self._has_row_terms = False, bool(row_terms)
        loading, *halving = self._prepare(self._list_loading, self._has_row_terms)
        with self._gpu.working():
            if row_terms:
                self._gpu.upload("row terms", [np.concatenate(row_terms)])
            for launch in (loading.on(describe_picture(picture)), *halving):
                self._gpu.run(launch)

    def _list_loading(self, has_row_terms: bool) -> Launches:
        terms = describe_planes(self._row_terms if has_row_terms else None)
        yield self._on_bands("load_planes", self._all[::BANDS], 1, terms)
        yield from self._list_halving(is_warped=False)

    def search(self, *, is_read: bool) -> None:
        self._run(self._list_searching)
        if is_read:
            with self._gpu.working():
                self._search.send_down()

    def _list_searching(self) -> Launches:
        for band in reversed(range(self._geometry.search_level, BANDS - 1)):
            yield self._on_bands("collapse_for_search", self._luma[band : band + 1], 1)
        yield from self._search.list_launches(*self._searched, self._weights, self._search_tuning)

    def align(self) -> None:
        self._run(self._list_warping)

    def _list_warping(self) -> Launches:
        yield from self._list_collapsing(self._all, is_result=False)
        arguments = *self._search.vectors.parts, self._geometry.block_bits, self._weights
        yield self._on_bands("warp_means", self._all[::BANDS], 1, *arguments)
        yield from self._list_halving(is_warped=True)
        yield self._on_bands("split_warped", self._all, 1)

    def probe(self, *, is_read: bool) -> None:
        self._is_probed = True
        self._run(self._list_probing)
        if is_read:
            with self._gpu.working():
                self._gpu.send_down(self._probes)

    def _list_probing(self) -> Launches:
        prepare, (residuals, _, gains) = self._gpu.prepare, self._probes.parts
        arguments = self._select(self._all), self._plan, self._points, *self._probes.parts
        yield prepare("probe_bands", residuals.shape, *arguments)
        yield prepare("rank_probes", residuals.shape, self._plan, residuals, gains, self._readings)

    def merge(self, nudge: int) -> None:
        self._run(self._list_merging, int(self._is_probed), nudge)

    def _list_merging(self, is_probed: int, nudge: int) -> Launches:
        yield self._on_bands("find_changes", self._all, CELL, self._plan, self._readings, is_probed)
        yield self._on_bands("merge_bands", self._all, CELL, self._plan, nudge)

    def shrink(self) -> Picture:
        self._run(self._list_shrinking, self._restores_specks, self._has_row_terms)
        return self._result

    def _list_shrinking(self, restores_specks: bool, has_row_terms: bool) -> Launches:
        yield from self._list_filtering(self._luma)
        if self._chroma:
            yield self._on_bands("build_guide", self._chroma[:2], 1)
            for band in range(2, BANDS):
                yield self._on_bands("build_guide", self._chroma[band : band + 1], 1)
            yield from self._list_filtering(self._chroma)
        if restores_specks:
            terms = describe_planes(self._row_terms if has_row_terms else None)
            arguments = self._plan, self._geometry.code_shift, terms
            yield self._on_bands("restore_specks", self._luma[:1], 2, *arguments)

    def _list_filtering(self, planes: range) -> Launches:
        yield self._on_bands("measure_bands", planes, CELL, self._plan)
        yield self._on_bands("shrink_bands", planes, CELL, self._plan)
        yield from self._list_collapsing(planes, is_result=True)

    def read_motion(self) -> Motion:
        return self._search.read()

    def read_probes(self) -> Probes:
        return Probes(*(part.reshape(-1, BANDS, PROBES) for part in self._gpu.read(self._probes)))
