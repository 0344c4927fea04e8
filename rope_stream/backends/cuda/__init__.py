"""The GPU back end. A picture goes up once and its result comes down once, if either must."""

from dataclasses import replace
from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import NO_PLANE, VIEW, describe_picture
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.cuda.history import CudaHistory
from rope_stream.backends.cuda.images import GpuImages
from rope_stream.backends.cuda.measure import count_sampled_pairs, send_pairs
from rope_stream.backends.cuda.survey import Surveyor, read_overview, send_overview
from rope_stream.backends.elementwise import FormulaRunner, run_in_numpy
from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import (
    BINS,
    DITHER_SIDE,
    TILE_SAMPLES,
    TILE_TAPS,
    Geometry,
    plan_surroundings,
    plan_tiles,
    rounding_offsets,
)
from rope_stream.backends.interface import (
    History,
    Measurement,
    PairSample,
    Survey,
    ToneMap,
)
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture, is_on_gpu
from rope_stream.image.transfer import KNOTS


class CudaBackend:
    def __init__(self, run_formula: FormulaRunner = run_in_numpy) -> None:
        """The engine's formulas run on the host, so any back end's runner serves."""
        self._gpu, self.run_formula = Gpu(), run_formula
        self.images, self._surveyor = GpuImages(self._gpu), Surveyor(self._gpu)
        self._history: CudaHistory | None = None

    def place(self, picture: Picture) -> Picture:
        if is_on_gpu(picture.luma):
            return picture
        with self._gpu.working():
            return replace(picture, planes=tuple(self._gpu.upload("picture", picture.planes)))

    def survey(
        self,
        picture: Picture,
        scene: Area,
        geometry: Geometry | None,
        *,
        expects_patches: bool = False,
    ) -> Survey:
        boxes = self._history.boxes if geometry and self._history else None
        with self._gpu.working():
            return self._surveyor.survey(picture, scene, boxes, expects_patches)

    def make_history(self, geometry: Geometry) -> History:
        self._history = CudaHistory(self._gpu, geometry)
        return self._history

    def measure(
        self, scene: Picture, fading: Fading | None, window: int | None, source: Picture
    ) -> Measurement:
        with self._gpu.working():
            shape = plan_surroundings(*scene.luma.shape).shape
            thumbnail = self._gpu.staging("thumbnail", [shape], np.uint16)
            sums = send_overview(self._gpu, scene, thumbnail)
            pairs = PairSample(*send_pairs(self._gpu, source, fading, window)) if window else None
            self._gpu.wait()
        return Measurement(read_overview(sums, scene), thumbnail.host_parts[0], pairs)

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        with self._gpu.working():
            return count_sampled_pairs(self._gpu, scene, fading, window)

    def fetch(self, picture: Picture) -> Picture:
        with self._gpu.working():
            self._gpu.wait()  # Else CuPy's own wait would spin until the kernels are done.
            return picture.on_host()

    def _send_gains(self, scene: Picture, source: Array, tone_map: ToneMap) -> tuple[Any, int, int]:
        """One curve's table or the tiles' gains, and the rows and columns of tiles."""
        gpu = self._gpu
        if tone_map.likeness is None:
            return gpu.upload("gain_lut", [tone_map.gain_lut])[0], 0, 0
        rows, columns = plan_tiles(*scene.luma.shape)
        tables = gpu.upload("lighting", [*tone_map.likeness, tone_map.gain_lut])
        [taps] = gpu.tables("tile taps", None, np.array(TILE_TAPS, np.int32))
        counts = gpu.buffer("tile counts", (rows, columns * BINS), np.int32)
        gains = gpu.buffer("tile gains", (rows * columns * KNOTS,))
        gpu.clear(counts)
        gpu.launch(
            "count_levels", (rows * TILE_SAMPLES, columns * TILE_SAMPLES), source, taps, counts
        )
        gpu.launch("find_tile_gains", (rows, columns), counts, *tables, gains)
        return gains, rows, columns

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        gpu, source = self._gpu, describe_picture(scene, fading)
        with gpu.working():
            pattern = rounding_offsets(tone_map.dither, DITHER_SIDE)
            [offsets] = gpu.tables("offsets", tone_map.dither, pattern)
            floor, (bits, _) = np.array([NO_PLANE], VIEW), plan_surroundings(*scene.luma.shape).bits
            if tone_map.floor is not None:
                [floor] = gpu.upload("floor", [tone_map.floor])
            else:  # Pinning takes long, so it must not wait for the first frame with a light.
                gpu.staging("floor", [plan_surroundings(*scene.luma.shape).shape], np.uint16)
            tone = *self._send_gains(scene, source, tone_map), tone_map.shift, offsets, floor, bits
            if is_on_gpu(result.luma):
                gpu.launch(
                    "render", scene.planes[-1].shape, source, *tone, describe_picture(result)
                )
                return
            staging = gpu.staging("result", [p.shape for p in result.planes], result.luma.dtype)
            target = describe_picture(replace(result, planes=tuple(staging.parts)))
            gpu.launch("render", scene.planes[-1].shape, source, *tone, target)
            result.copy_from(replace(result, planes=tuple(gpu.download(staging))))
