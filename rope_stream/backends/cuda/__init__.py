"""The GPU back end. A picture goes up once and its result comes down once, if either must."""

from dataclasses import replace

import numpy as np

from rope_stream.backends.cuda.arguments import SURROUNDINGS, describe_picture, view_of
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.cuda.history import CudaHistory
from rope_stream.backends.cuda.images import GpuImages
from rope_stream.backends.cuda.measure import count_sampled_pairs, send_pairs
from rope_stream.backends.cuda.survey import Surveyor, read_overview, send_overview
from rope_stream.backends.elementwise import FormulaRunner, run_in_numpy
from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import DITHER_SIDE, Geometry, plan_surroundings, rounding_offsets
from rope_stream.backends.interface import (
    History,
    Measurement,
    PairSample,
    Surroundings,
    Survey,
    ToneMap,
)
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture, is_on_gpu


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

    def survey(self, picture: Picture, scene: Area, geometry: Geometry | None) -> Survey:
        boxes = self._history.boxes if geometry and self._history else None
        with self._gpu.working():
            return self._surveyor.survey(picture, scene, boxes)

    def make_history(self, geometry: Geometry) -> History:
        self._history = CudaHistory(self._gpu, geometry)
        return self._history

    def measure(self, scene: Picture, fading: Fading | None, window: int | None) -> Measurement:
        with self._gpu.working():
            shape = plan_surroundings(*scene.luma.shape).shape
            thumbnail = self._gpu.staging("thumbnail", [shape], np.uint16)
            sums = send_overview(self._gpu, scene, thumbnail)
            pairs = PairSample(*send_pairs(self._gpu, scene, fading, window)) if window else None
            self._gpu.wait()
        return Measurement(read_overview(sums, scene), thumbnail.host_parts[0], pairs)

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        with self._gpu.working():
            return count_sampled_pairs(self._gpu, scene, fading, window)

    def fetch(self, picture: Picture) -> Picture:
        with self._gpu.working():
            self._gpu.wait()  # Else CuPy's own wait would spin until the kernels are done.
            return picture.on_host()

    def _send_surroundings(self, scene: Picture, surroundings: Surroundings | None) -> Array:
        record = np.zeros(1, SURROUNDINGS)
        if surroundings:
            base, floor, contrast = surroundings
            shape, (bits, _) = plan_surroundings(*scene.luma.shape)
            floor = np.zeros(shape, base.dtype) if floor is None else floor
            maps = self._gpu.upload("maps", [base, floor])
            record[0] = (
                [*map(view_of, maps)],
                bits,
                contrast,
            )
        return record

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        gpu, source = self._gpu, describe_picture(scene, fading)
        with gpu.working():
            [gain_lut] = gpu.upload("gain_lut", [tone_map.gain_lut.ravel()])
            pattern = rounding_offsets(tone_map.dither, DITHER_SIDE)
            [offsets] = gpu.tables("offsets", tone_map.dither, pattern)
            tone: tuple[object, ...] = (
                gain_lut,
                tone_map.shift,
                *(tone_map.gain_lut.shape[:-1] or (0, 0)),
                offsets,
            )
            tone += (self._send_surroundings(scene, tone_map.surroundings),)
            if is_on_gpu(result.luma):
                gpu.launch(
                    "render", scene.planes[-1].shape, source, *tone, describe_picture(result)
                )
                return
            staging = gpu.staging("result", [p.shape for p in result.planes], result.luma.dtype)
            target = describe_picture(replace(result, planes=tuple(staging.parts)))
            gpu.launch("render", scene.planes[-1].shape, source, *tone, target)
            result.copy_from(replace(result, planes=tuple(gpu.download(staging))))
