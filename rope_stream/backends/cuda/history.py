"""The denoiser's memory on the GPU, and its launches. See `interface.History`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import VIEW, describe_picture, view_of
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.cuda.survey import BoxSurveyor, Summary
from rope_stream.backends.geometry import BANDS, CELL, PROBES, Geometry, cubic_weights
from rope_stream.backends.interface import FilterPlan, Probes
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

BAND = np.dtype([("views", VIEW, 13), ("numbers", "i4", 4)], align=True)
SELECTION = np.dtype([("all", "u8"), ("range", "i4", 3)], align=True)
PLAN = np.dtype([("tunings", "u8"), ("maps", VIEW, 3), ("blocks", "i4", 2)], align=True)


class CudaHistory:
    def __init__(self, gpu: Gpu, geometry: Geometry) -> None:
        self._gpu, self._geometry, planes = gpu, geometry, len(geometry.planes)
        gpu.sample_bits = geometry.sample_bits
        self._shapes: list[tuple[int, ...]] = []
        self._buffers: list[Any] = []
        with gpu.working():
            sources, self._results = (
                [self._allocate(shape, np.uint16) for shape in geometry.planes] for _ in range(2)
            )
            [self._bands] = gpu.upload("bands", [self._make_bands(sources).view(np.uint8)])
            [self._weights] = gpu.upload("cubic weights", [cubic_weights()])
            self._probes = gpu.staging("probes", [(planes * BANDS, PROBES)] * 3, np.float32)
            self._readings = self._allocate((planes * BANDS,), np.float32)
        self.boxes = BoxSurveyor(gpu, geometry, sources, self._results[0])
        self._all, self._luma, self._chroma = (
            range(planes * BANDS),
            range(BANDS),
            range(BANDS, planes * BANDS),
        )
        self._plan: Any = None
        self._points: Any = None
        self._is_warped = self._is_built = self._is_probed = self._restores_specks = False
        self._loading: tuple[object, ...] = ()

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
                    guide = guides[band] if guides else levels[0]
                    views = *levels, guide, *cells, sources[plane], self._results[plane]
                    records.append(([*map(view_of, views)], (plane, band, *group.subsampling)))
                    self._shapes.append((height, width))
        return np.array(records, BAND)

    def _select(self, bands: range) -> Array:
        return np.array([(self._bands.data.ptr, (bands.start, len(bands), bands.step))], SELECTION)

    def _launch(self, kernel: str, bands: range, side: int, *arguments: Any) -> None:
        """With a thread for each square of that side. The first of the bands is the widest."""
        shape = sum(self._shapes[n][0] for n in bands) // side, self._shapes[bands[0]][1] // side
        self._gpu.launch(kernel, shape, self._select(bands), *arguments)

    def _collapse(self, planes: range, *, is_result: bool) -> None:
        for band in reversed(range(0, BANDS - 1, 2)):
            self._launch("collapse_two_bands", planes[band::BANDS], 1, int(is_result))

    def follow(self, plan: FilterPlan) -> None:
        self._is_probed, (_, rows, columns) = False, plan.flatness_map.shape
        self._restores_specks = plan.restores_specks
        maps = (blocks.reshape(-1, columns) for blocks in (plan.noise_map, plan.flatness_map))
        with self._gpu.working():
            tunings, *views = self._gpu.upload(
                "plan", [plan.bands.ravel(), plan.point_weights, *maps]
            )
            [self._points] = self._gpu.upload("points", [plan.points.astype(np.int32)])
        blocks = self._geometry.block_bits, rows
        self._plan = np.array([(tunings.data.ptr, [*map(view_of, views)], blocks)], PLAN)

    def take(self, picture: Picture, find_row_terms: Callable[[], list[Array]]) -> None:
        encoding = self._geometry.denoised_encoding(picture.encoding)
        self._result = replace(picture, planes=tuple(self._results), encoding=encoding)
        self._is_warped = self._is_built = self._is_probed = False
        with self._gpu.working():
            [terms] = self._gpu.upload("row terms", [np.concatenate(find_row_terms())])
            self._launch("load_planes", self._all[::BANDS], 1, describe_picture(picture), terms)
        self._loading = picture.encoding.shift, terms

    def align(self, vectors: Array) -> None:
        self._is_warped, bits = True, self._geometry.block_bits
        with self._gpu.working():
            self._collapse(self._all, is_result=False)
            down, across = self._gpu.upload("vectors", [*vectors])
            self._launch("warp_means", self._all[::BANDS], 1, down, across, bits, self._weights)

    def _build_levels(self) -> None:
        """Of the new frame and the warped mean together, which saves launches."""
        if not self._is_built:
            for band in range(1, BANDS):
                self._launch("halve_levels", self._all[band::BANDS], 1, int(self._is_warped))
            if self._is_warped:
                self._launch("split_warped", self._all, 1)
        self._is_built = True

    def probe(self) -> None:
        gpu, (residuals, _, gains) = self._gpu, self._probes.parts
        self._is_probed = True
        with gpu.working():
            self._build_levels()
            arguments = self._select(self._all), self._plan, self._points, *self._probes.parts
            gpu.launch("probe_bands", residuals.shape, *arguments)
            gpu.launch("rank_probes", residuals.shape, self._plan, residuals, gains, self._readings)
            gpu.send_down(self._probes)

    def merge(self, nudge: int) -> None:
        with self._gpu.working():
            self._build_levels()
            self._launch(
                "find_changes", self._all, CELL, self._plan, self._readings, int(self._is_probed)
            )
            self._launch("merge_bands", self._all, CELL, self._plan, nudge)

    def shrink(self) -> Picture:
        with self._gpu.working():
            self._shrink(self._luma)
            if self._chroma:
                self._launch("build_guide", self._chroma[:2], 1)
                for band in range(2, BANDS):
                    self._launch("build_guide", self._chroma[band : band + 1], 1)
                self._shrink(self._chroma)
            if self._restores_specks:
                self._launch("restore_specks", self._luma[:1], 2, self._plan, *self._loading)
        return self._result

    def _shrink(self, planes: range) -> None:
        self._launch("measure_bands", planes, CELL, self._plan)
        self._launch("shrink_bands", planes, CELL, self._plan)
        self._collapse(planes, is_result=True)

    def last_thumbnail(self) -> Array:
        return self.boxes.found[Summary.MEAN_OF_OTHER][0]

    def read_probes(self) -> Probes:
        with self._gpu.working():
            self._gpu.wait_for(self._probes)
        return Probes(*(part.reshape(-1, BANDS, PROBES) for part in self._probes.host_parts))
