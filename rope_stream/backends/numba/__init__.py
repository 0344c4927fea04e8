"""The CPU back end: vectorised kernels that release the GIL, with buffers made once."""

import cv2
import numpy as np

from rope_stream.backends.constants import rounding_offsets
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import Measurement, PairSample, ToneMap
from rope_stream.backends.numba import apply, colour, illumination, measure
from rope_stream.backends.numba.runtime.lanes import LANES
from rope_stream.backends.numba.workspace import NumbaWorkspace
from rope_stream.backends.sampling import (
    Thumbnail,
    find_smoothness_weights,
    plan_pairs,
    plan_thumbnail,
    sample_thumbnail,
    summarise,
    weigh_pairs,
)
from rope_stream.image.levels import IDENTITY, LEVELS, WHITE, Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import colour_difference_weights
from rope_stream.rope.illumination import PEDESTAL
from rope_stream.rope.reflectance import compute_reflectance, floored_log

LOG_LEVELS = floored_log(IDENTITY / WHITE).astype(np.float32)


class NumbaBackend:
    images = CpuImages()

    def __init__(self, threads: int | None) -> None:
        self.workspace = NumbaWorkspace(threads)
        self._launcher = self.workspace.launcher
        self._prepared: tuple[Picture, Picture, Array] | None = None

    def measure(self, picture: Picture) -> Measurement:
        encoding, plan = picture.encoding, plan_thumbnail(*picture.luma.shape)
        self._prepared = None
        placed, max_rgb_minus_luma = self._prepare(picture)
        grids = placed.luma, max_rgb_minus_luma, *picture.subsampling
        source = (*grids, encoding.shift, encoding.black, encoding.luma_span)
        small_luma, small_value = np.empty((2, plan.height, plan.width), np.float32)
        measure.shrink_picture(*source, plan.shrink, *plan.taps, small_luma, small_value)
        self._measured = source, picture.luma.shape, small_value
        return summarise(small_luma, small_value)

    def count_pairs(self, window: int) -> Array:
        levels, light = self._sample(window)
        pairs = np.zeros((LEVELS, LEVELS), np.float32)
        measure.count_pairs(levels, np.log(light, out=light), LOG_LEVELS, pairs)
        return pairs

    def sample_pairs(self, window: int) -> PairSample:
        levels, light = self._sample(window)
        return weigh_pairs(levels, compute_reflectance(levels, light))

    def _sample(self, window: int) -> tuple[Array, Array]:
        source, shape, small_value = self._measured
        places = plan_pairs(*shape, window)
        levels = np.empty(places.rows.shape, np.int32)
        measure.sample_picture(*source, places.rows, places.columns, levels)
        return levels, sample_thumbnail(
            self._illuminate(small_value, plan_thumbnail(*shape)), places
        )

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        encoding, run, workspace = picture.encoding, self._launcher.run, self.workspace
        placed, max_rgb_minus_luma = self._prepare(picture)
        self._prepared = None
        targets = [
            plane
            if workspace.has_whole_runs(plane)
            else workspace.buffer(f"result {n}", plane.shape, plane.dtype)
            for n, plane in enumerate(result.planes)
        ]
        table, grid = apply.arrange_table(tone_map), tone_map.gain_lut.shape[:-1]
        if grid:
            self._launcher.reserve(table.shape[1])

        def describe_tone(plane: Array) -> tuple[object, ...]:
            columns = apply.locate_columns(plane.shape[1], grid[1]) if grid else apply.ONE_CURVE
            source = max_rgb_minus_luma, *picture.subsampling, encoding.shift, encoding.black
            return *source, table, tone_map.shift, columns, result.encoding.shift

        offsets = rounding_offsets(tone_map.dither, LANES)
        run(apply.amplify_luma, targets[0], placed.luma, *describe_tone(targets[0]), offsets)
        if picture.chroma:
            run(apply.amplify_chroma, *targets[1:], *placed.planes, *describe_tone(targets[1]))
        for plane, target in zip(result.planes, targets, strict=True):
            if target is not plane:
                plane[...] = target

    def _prepare(self, picture: Picture) -> tuple[Picture, Array]:
        """The picture where kernels can read it, and max(R, G, B) - Y. Measuring leaves both."""
        if not self._prepared or self._prepared[0] is not picture:
            placed, encoding = self.workspace.place(picture), picture.encoding
            name = "max rgb minus luma" if picture.chroma else "no colour"
            extra = self.workspace.buffer(name, picture.planes[-1].shape, np.uint16)
            if picture.chroma:
                source = *placed.chroma, encoding.shift, colour_difference_weights(encoding)
                self._launcher.run(colour.compute_max_rgb_minus_luma, extra, *source)
            self._prepared = picture, placed, extra
        return self._prepared[1:]

    def _illuminate(self, small_value: Array, plan: Thumbnail) -> Array:
        brightness = small_value / WHITE + PEDESTAL
        right, down = find_smoothness_weights(brightness, plan)
        # Rows are solved as the columns of the transpose, where they vectorise.
        turned = cv2.transpose(brightness)
        scratch = np.empty((2, max(plan.height, plan.width)), np.float32)
        illumination.smooth_columns(turned, cv2.transpose(right), scratch)
        light = cv2.transpose(turned)
        illumination.smooth_columns(light, down, scratch)
        return light
