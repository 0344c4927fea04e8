"""The CPU back end: vectorised kernels that release the GIL, with buffers made once."""

import functools

import cv2
import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import PyramidLayout
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import Extras, History, Measurement, Survey, ToneMap
from rope_stream.backends.numba import measure, render
from rope_stream.backends.numba.elementwise import run_compiled
from rope_stream.backends.numba.history import NumbaHistory
from rope_stream.backends.numba.padding import PaddedCopies, has_whole_runs
from rope_stream.backends.numba.renderer import Renderer
from rope_stream.backends.numba.runtime.cores import Cores, Step
from rope_stream.backends.numba.runtime.helpers import Action
from rope_stream.backends.numba.runtime.memory import Packed, make_padded
from rope_stream.backends.numba.survey import NumbaSurvey, Summariser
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


class _Rendering:
    """Other threads render a frame while the caller's goes on to the next.

    The history finishes it too. As a part of the back end, it would tie the two in a cycle.
    """

    def __init__(self) -> None:
        self.actions: list[Action] = []

    def finish(self) -> None:
        while self.actions:
            self.actions.pop(0)()


class NumbaBackend:
    images, run_formula = CpuImages(), staticmethod(run_compiled)

    def __init__(self, threads: int | None) -> None:
        self._threads, self._cores = threads, Cores(threads)
        self._sources, self._scenes, self._results = PaddedCopies(), PaddedCopies(), PaddedCopies()
        self._last_frame, self._rendering = LastFrame(), _Rendering()
        self._summariser: Summariser | None = None
        self._renderer: Renderer | None = None
        self._placed: Picture | None = None
        self._extra: Array = np.zeros((0, 0))
        """max(R, G, B) - Y at each chroma sample."""

    def _make_readable(self, picture: Picture, staging: PaddedCopies) -> Picture:
        if picture is self._placed or all(map(has_whole_runs, picture.planes)):
            return picture
        self.finish()  # It may still be reading the padded copies.
        return staging.readable_picture(picture)

    def place(self, picture: Picture) -> Picture:
        self._sources.forget()
        self._scenes.forget()
        self._placed = self._make_readable(picture, self._sources)
        return self._placed

    def _prepare(self, scene: Picture) -> tuple[Picture, Summariser]:
        if not self._summariser or self._summariser.shape != scene.luma.shape:
            self._cores.reserve(scene.luma.shape[1])
            self._summariser, self._renderer = Summariser(self._cores, scene), None
        return self._make_readable(scene, self._scenes), self._summariser

    def fetch(self, picture: Picture) -> Picture:
        return picture

    def survey(
        self, picture: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> Survey:
        self._cores.reserve(picture.luma.shape[1])
        inside, summariser = self._prepare(picture.crop(scene))
        return NumbaSurvey(picture, inside, geometry, self._last_frame, self._cores, summariser)

    def look_ahead(
        self, upcoming: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> None:
        """A CPU has no wait to share."""

    def lend_result(self, like: Picture) -> Picture | None:
        return None

    def make_history(self, geometry: PyramidLayout) -> History:
        return NumbaHistory(geometry, self._last_frame, self._threads, self._rendering.finish)

    def measure(
        self, scene: Picture, fading: Fading | None, window: int | None, source: Picture
    ) -> Measurement:
        self.finish()  # It may be reading the thumbnail.
        scene, summariser = self._prepare(scene)
        overview = summariser.measure(scene)
        if not window:
            return Measurement(overview)
        levels, light = self._sample(source, fading, window)
        pairs = weigh_pairs(levels, compute_reflectance(levels, light))
        return Measurement(overview, summariser.thumbnail, pairs)

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        levels, light = self._sample(scene, fading, window)
        pairs = np.zeros((LEVELS, LEVELS), np.float32)
        measure.count_pairs(levels, np.log(light, out=light), LOG_LEVELS, pairs)
        return pairs

    def _sample(self, scene: Picture, fading: Fading | None, window: int) -> tuple[Array, Array]:
        """The level and the illumination at each place of `plan_pairs`."""
        scene, _ = self._prepare(scene)
        encoding, shape = scene.encoding, scene.planes[-1].shape
        if self._extra.shape != shape:
            self._extra = make_padded(shape, np.uint16)
        extra = self._extra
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

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        self.finish()
        scene, summariser = self._prepare(scene)
        if not self._renderer or not self._renderer.serves(tone_map):
            self._renderer = Renderer(self._cores, scene, tone_map, summariser.thumbnail)
        source = Packed(*render.describe_source(scene, fading))
        targets = [self._results.writable(plane, n) for n, plane in enumerate(result.planes)]
        calls = self._renderer.prepare(source, tone_map, targets, result.encoding.shift)
        self._rendering.actions.append(self._cores.start(calls))
        for plane, target in zip(result.planes, targets, strict=True):
            if target is not plane:
                self._rendering.actions.append(functools.partial(np.copyto, plane, target))
        if self._cores.count == 1:  # The scene is still in the cache.
            self.finish()

    def finish(self) -> None:
        self._rendering.finish()
