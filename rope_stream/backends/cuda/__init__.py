"""The GPU back end. A picture goes up once and its result comes down once, if either must."""

from typing import NamedTuple

import numpy as np

from rope_stream.backends.cuda.arguments import describe_picture
from rope_stream.backends.cuda.gpu import Gpu, StagingBuffer
from rope_stream.backends.cuda.history import CudaHistory
from rope_stream.backends.cuda.images import GpuImages
from rope_stream.backends.cuda.measure import count_sampled_pairs, send_pairs
from rope_stream.backends.cuda.render import Renderer
from rope_stream.backends.cuda.results import Results
from rope_stream.backends.cuda.survey import (
    GpuSurvey,
    PlannedSummary,
    Surveyor,
    plan_overview,
    read_overview,
)
from rope_stream.backends.elementwise import FormulaRunner, run_in_numpy
from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import PyramidLayout, plan_surroundings
from rope_stream.backends.interface import (
    Extras,
    History,
    Measurement,
    PairSample,
    ToneMap,
)
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture, is_on_gpu


class _Ahead(NamedTuple):
    """What `look_ahead` has begun."""

    source: Picture
    placed: Picture
    survey: GpuSurvey


class _Measuring(NamedTuple):
    shape: tuple[int, ...]
    """Of the scene."""
    overview: PlannedSummary
    thumbnail: StagingBuffer


class CudaBackend:
    def __init__(self, run_formula: FormulaRunner = run_in_numpy) -> None:
        """The engine's formulas run on the host, so any back end's runner serves."""
        self._gpu, self.run_formula = Gpu(), run_formula
        self.images, self._results = GpuImages(self._gpu), Results(self._gpu)
        self._history: CudaHistory | None = None
        self._surveyor: Surveyor | None = None
        self._measuring: _Measuring | None = None
        self._renderer: Renderer | None = None
        self._ahead: _Ahead | None = None
        self._places = ["a picture", "the other picture"]
        """The first is in use. The upcoming picture goes up while it still is."""

    def place(self, picture: Picture) -> Picture:
        if self._ahead and self._ahead.source is picture:
            return self._ahead.placed
        if is_on_gpu(picture.luma):
            self._gpu.follow_caller()
            return picture
        with self._gpu.working():
            planes = tuple(self._gpu.upload(self._places[0], picture.planes))
        return Picture(planes, picture.encoding, picture.subsampling)

    def survey(
        self, picture: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> GpuSurvey:
        ahead, self._ahead = self._ahead, None
        if ahead and ahead.placed is picture:
            return ahead.survey
        compare = self._history.compare if geometry and self._history else None
        with self._gpu.working():
            if not self._surveyor or self._surveyor.scene != scene:
                self._surveyor = Surveyor(self._gpu, picture, scene, geometry)
            return GpuSurvey(self._surveyor, picture, expected, compare)

    def look_ahead(
        self, upcoming: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> None:
        self._places.reverse()
        placed = self.place(upcoming)
        self._ahead = _Ahead(upcoming, placed, self.survey(placed, scene, geometry, expected))

    def make_history(self, geometry: PyramidLayout) -> History:
        self._history = CudaHistory(self._gpu, geometry)
        return self._history

    def _plan_measuring(self, scene: Picture) -> _Measuring:
        gpu, shape = self._gpu, scene.luma.shape
        if not self._measuring or self._measuring.shape != shape:
            cells, (bits, _) = plan_surroundings(*shape)
            means = gpu.staging("thumbnail", [cells], np.uint16)
            overview = plan_overview(gpu, "measured", len(scene.planes), means.parts[0], bits)
            # The renderer reads the thumbnail, which may have moved.
            self._measuring, self._renderer = _Measuring(shape, overview, means), None
        return self._measuring

    def measure(
        self, scene: Picture, fading: Fading | None, window: int | None, source: Picture
    ) -> Measurement:
        gpu = self._gpu
        with gpu.working():
            _, overview, thumbnail = self._plan_measuring(scene)
            overview.send(gpu, describe_picture(scene))
            if not window:
                return Measurement(read_overview(gpu, overview, scene))
            gpu.send_down(thumbnail)
            pairs = PairSample(*send_pairs(gpu, source, fading, window))
            return Measurement(read_overview(gpu, overview, scene), thumbnail.host_parts[0], pairs)

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        with self._gpu.working():
            return count_sampled_pairs(self._gpu, scene, fading, window)

    def fetch(self, picture: Picture) -> Picture:
        with self._gpu.working():
            self._gpu.wait()  # Else CuPy's own wait would spin until the kernels are done.
            return picture.on_host()

    def lend_result(self, like: Picture) -> Picture | None:
        return self._results.lend(like)

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        self.finish()
        source = describe_picture(scene, fading)
        with self._gpu.working():
            [means] = self._plan_measuring(scene).thumbnail.parts
            if not self._renderer or not self._renderer.serves(tone_map):
                self._renderer = Renderer(self._gpu, scene, tone_map, means)
            if is_on_gpu(result.luma):
                self._renderer.render(source, tone_map, describe_picture(result))
                return
            staging = self._results.stage(result)
            target = Picture(tuple(staging.parts), result.encoding, result.subsampling)
            self._renderer.render(source, tone_map, describe_picture(target))
            self._results.send_down(staging, result)

    def finish(self) -> None:
        self._results.finish()
