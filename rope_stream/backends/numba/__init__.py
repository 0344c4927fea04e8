"""The CPU back end: vectorised kernels that release the GIL, with buffers made once."""

import cv2
import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import Geometry, plan_surroundings, rounding_offsets
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import History, Measurement, Surroundings, Survey, ToneMap
from rope_stream.backends.numba import measure, render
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
        self._extra = make_padded((1, 1), np.uint16)
        self._maps: list[Array] = []

    def place(self, picture: Picture) -> Picture:
        return self._sources.readable_picture(picture)

    def _prepare(self, scene: Picture) -> Picture:
        self._cores.reserve(scene.luma.shape[1])
        known = self._sources.recall(scene) or self._scenes.recall(scene)
        return known or self._scenes.readable_picture(scene)

    def fetch(self, picture: Picture) -> Picture:
        return picture

    def survey(self, picture: Picture, scene: Area, geometry: Geometry | None) -> Survey:
        self._cores.reserve(picture.luma.shape[1])
        inside = self._prepare(picture.crop(scene))
        return NumbaSurvey(picture, inside, geometry, self._last_frame, self._cores)

    def make_history(self, geometry: Geometry) -> History:
        return NumbaHistory(geometry, self._last_frame, self._threads)

    def measure(self, scene: Picture, fading: Fading | None, window: int | None) -> Measurement:
        scene = self._prepare(scene)
        overview, thumbnail = self._measurer.measure(scene)
        if not window:
            return Measurement(overview, thumbnail, None)
        levels, light = self._sample(scene, fading, window)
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
        if self._extra.shape != shape:
            self._extra = make_padded(shape, np.uint16)
        if scene.chroma:
            arguments = self._extra, *render.describe_source(scene, fading)
            self._cores.run(
                Step(render.find_max_rgb_minus_luma, shape[0], self._extra.size, arguments)
            )
        units = encoding.shift, encoding.black, encoding.luma_span
        source = scene.luma, self._extra, *scene.subsampling, *units
        plan, places = plan_thumbnail(*scene.luma.shape), plan_pairs(*scene.luma.shape, window)
        small_value = np.empty((plan.height, plan.width), np.float32)
        measure.shrink_picture(*source, plan.shrink, *plan.taps, small_value)
        levels = np.empty(places.rows.shape, np.int32)
        measure.sample_picture(*source, places.rows, places.columns, levels)
        return levels, sample_thumbnail(_illuminate(small_value, plan), places)

    def _widen_maps(
        self, scene: Picture, surroundings: Surroundings | None
    ) -> tuple[list[Step], tuple[object, ...]]:
        """The fields of `render.Maps`, after the steps that fill them."""
        if not surroundings:
            return [], (None, None, None, None)
        base, floor, contrast = surroundings
        (rows, columns), (bits, _) = plan_surroundings(*scene.luma.shape)
        shapes = (len(base), columns << bits), (rows, columns << bits - scene.subsampling[1])
        if [wide.shape for wide in self._maps] != [*shapes]:
            self._maps = [make_padded(shape, np.float32) for shape in shapes]
        steps = [
            Step(
                render.widen_map, len(wide), wide.size, (wide, cells, len(wide[0]) // len(cells[0]))
            )
            for cells, wide in zip((base, floor), self._maps, strict=True)
            if cells is not None
        ]
        return steps, (self._maps[0], self._maps[1][: 0 if floor is None else rows], bits, contrast)

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        scene, gains, (height, width) = (
            self._prepare(scene),
            tone_map.gain_lut,
            scene.planes[-1].shape,
        )
        targets = [self._results.writable(plane, n) for n, plane in enumerate(result.planes)]
        offsets = rounding_offsets(tone_map.dither, WHOLE_RUN)
        pictures = *render.describe_source(scene, fading), *[*targets, None, None][:3]
        arguments = *pictures, result.encoding.shift, offsets
        table: tuple[object, ...]
        widening, around = self._widen_maps(scene, tone_map.surroundings)
        if gains.ndim == 1:
            kernel, table = render.render_one_curve, (gains, tone_map.shift)
        else:
            self._cores.reserve(2 * KNOTS * gains.shape[1])
            places = map(render.locate_tiles, (height, width), gains.shape)
            kernel, table = render.render_tiles, (render.arrange_tiles(gains), *places, *around)
        self._cores.run(*widening, Step(kernel, height, scene.luma.size, (*table, *arguments)))
        for plane, target in zip(result.planes, targets, strict=True):
            if target is not plane:
                plane[...] = target
