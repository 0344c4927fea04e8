"""The CPU back end: vectorised kernels that release the GIL, with buffers made once."""

import cv2
import numpy as np
from numpy.typing import DTypeLike

from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import (
    BINS,
    Geometry,
    locate_tile_samples,
    plan_surroundings,
    plan_tiles,
    rounding_offsets,
)
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import History, Measurement, Survey, ToneMap
from rope_stream.backends.numba import illumination, measure, render
from rope_stream.backends.numba.elementwise import run_compiled
from rope_stream.backends.numba.history import NumbaHistory
from rope_stream.backends.numba.runtime.cores import Cores, Step
from rope_stream.backends.numba.runtime.memory import WHOLE_RUN, make_padded
from rope_stream.backends.numba.staging import Staging
from rope_stream.backends.numba.survey import Measurer, NumbaSurvey
from rope_stream.backends.numpy.survey import LastFrame
from rope_stream.backends.sampling import (
    Thumbnail,
    find_smoothness_weights,
    plan_pairs,
    plan_thumbnail,
    sample_thumbnail,
    weigh_pairs,
)
from rope_stream.image.levels import IDENTITY, LEVELS, WHITE, Array
from rope_stream.image.picture import Area, Picture
from rope_stream.image.transfer import KNOTS
from rope_stream.rope.illumination import PEDESTAL
from rope_stream.rope.reflectance import compute_reflectance, floored_log

LOG_LEVELS = floored_log(IDENTITY / WHITE).astype(np.float32)


def _illuminate(small_value: Array, plan: Thumbnail) -> Array:
    brightness = small_value / WHITE + PEDESTAL
    right, down = find_smoothness_weights(brightness, plan)
    # Rows are solved as the columns of the transpose, where they vectorise.
    turned = cv2.transpose(brightness)
    scratch = np.empty((2, max(plan.height, plan.width)), np.float32)
    measure.smooth_columns(turned, cv2.transpose(right), scratch)
    light = cv2.transpose(turned)
    measure.smooth_columns(light, down, scratch)
    return light


class NumbaBackend:
    images, run_formula = CpuImages(), staticmethod(run_compiled)

    def __init__(self, threads: int | None) -> None:
        self._threads, self._cores = threads, Cores(threads)
        self._sources, self._scenes, self._results = Staging(), Staging(), Staging()
        self._last_frame, self._measurer = LastFrame(), Measurer(self._cores)
        self._buffers: dict[str, Array] = {}

    def place(self, picture: Picture) -> Picture:
        return self._sources.readable_picture(picture)

    def _prepare(self, scene: Picture) -> Picture:
        self._cores.reserve(scene.luma.shape[1])
        known = self._sources.recall(scene) or self._scenes.recall(scene)
        return known or self._scenes.readable_picture(scene)

    def _find_buffer(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = "f4") -> Array:
        """It starts at zero, and lasts while its shape stays the same."""
        if name not in self._buffers or self._buffers[name].shape != shape:
            self._buffers[name] = make_padded(shape, dtype)
        return self._buffers[name]

    def fetch(self, picture: Picture) -> Picture:
        return picture

    def survey(
        self,
        picture: Picture,
        scene: Area,
        geometry: Geometry | None,
        *,
        expects_patches: bool = False,
    ) -> Survey:
        self._cores.reserve(picture.luma.shape[1])
        inside = self._prepare(picture.crop(scene))
        return NumbaSurvey(picture, inside, geometry, self._last_frame, self._cores)

    def make_history(self, geometry: Geometry) -> History:
        return NumbaHistory(geometry, self._last_frame, self._threads)

    def measure(
        self, scene: Picture, fading: Fading | None, window: int | None, source: Picture
    ) -> Measurement:
        scene = self._prepare(scene)
        overview, thumbnail = self._measurer.measure(scene)
        if not window:
            return Measurement(overview, thumbnail, None)
        levels, light = self._sample(self._prepare(source), fading, window)
        pairs = weigh_pairs(levels, compute_reflectance(levels, light))
        return Measurement(overview, thumbnail, pairs)

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        levels, light = self._sample(self._prepare(scene), fading, window)
        pairs = np.zeros((LEVELS, LEVELS), np.float32)
        measure.count_pairs(levels, np.log(light, out=light), LOG_LEVELS, pairs)
        return pairs

    def _sample(self, scene: Picture, fading: Fading | None, window: int) -> tuple[Array, Array]:
        """The level and the illumination at each place of `plan_pairs`."""
        encoding, shape = scene.encoding, scene.planes[-1].shape
        extra = self._find_buffer("max RGB minus luma", shape, np.uint16)
        if scene.chroma:
            arguments = extra, *render.describe_source(scene, fading)
            self._cores.run(Step(render.find_max_rgb_minus_luma, shape[0], extra.size, arguments))
        units = encoding.shift, encoding.black, encoding.luma_span
        source = scene.luma, extra, *scene.subsampling, *units
        plan, places = plan_thumbnail(*scene.luma.shape), plan_pairs(*scene.luma.shape, window)
        small_value = np.empty((plan.height, plan.width), np.float32)
        measure.shrink_picture(*source, plan.shrink, *plan.taps, small_value)
        levels = np.empty(places.rows.shape, np.int32)
        measure.sample_picture(*source, places.rows, places.columns, levels)
        return levels, sample_thumbnail(_illuminate(small_value, plan), places)

    def _plan_tiles(
        self, scene: Picture, source: tuple[object, ...], tone_map: ToneMap
    ) -> tuple[list[Step], tuple[object, ...]]:
        """The steps that come before `render_tiles`, and its first arguments."""
        grid, shape = plan_tiles(*scene.luma.shape), scene.planes[-1].shape
        (rows, columns), size = grid, scene.luma.size // 8
        self._cores.reserve(2 * KNOTS * columns)
        counts = self._find_buffer("counts", (rows, columns * BINS))
        tiles = self._find_buffer("tiles", (rows, (columns - 1) * 2 * KNOTS))
        samples = map(locate_tile_samples, shape, grid)
        tables = tone_map.likeness, np.ascontiguousarray(tone_map.gain_lut)
        steps = [
            Step(illumination.count_levels, rows, size, (counts, *samples, *source)),
            Step(illumination.find_tile_gains, rows, size, (tiles, counts, *tables)),
        ]
        cells, (bits, _) = plan_surroundings(*scene.luma.shape)
        factor = 1 << bits - scene.subsampling[1]
        wide = self._find_buffer("floor", (cells[0], cells[1] * factor))
        if tone_map.floor is None:
            wide = wide[:0]
        else:
            steps.append(
                Step(render.widen_map, len(wide), wide.size, (wide, tone_map.floor, factor))
            )
        return steps, (tiles, *map(render.locate_tiles, shape, grid), wide, bits)

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        scene = self._prepare(scene)
        source = render.describe_source(scene, fading)
        targets = [self._results.writable(plane, n) for n, plane in enumerate(result.planes)]
        offsets = rounding_offsets(tone_map.dither, WHOLE_RUN)
        arguments = *source, *[*targets, None, None][:3], result.encoding.shift, offsets
        steps: list[Step]
        table: tuple[object, ...]
        if tone_map.likeness is None:
            kernel, steps, table = render.render_one_curve, [], (tone_map.gain_lut, tone_map.shift)
        else:
            kernel, (steps, table) = render.render_tiles, self._plan_tiles(scene, source, tone_map)
        rows = len(scene.planes[-1])
        self._cores.run(*steps, Step(kernel, rows, scene.luma.size, (*table, *arguments)))
        for plane, target in zip(result.planes, targets, strict=True):
            if target is not plane:
                plane[...] = target
