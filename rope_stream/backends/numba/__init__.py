"""The CPU back end: vectorised kernels that release the GIL, with buffers made once."""

from functools import partial
from typing import Any

import cv2
import numpy as np

from rope_stream.backends.constants import rounding_offsets
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import Measurement, PairSample, ToneMap
from rope_stream.backends.numba import (
    apply,
    colour,
    illumination,
    measure,
    planes,
    spatial,
    temporal,
    tiles,
    value,
)
from rope_stream.backends.numba.runtime.cores import Cores
from rope_stream.backends.numba.runtime.grids import make_grid
from rope_stream.backends.numba.runtime.jit import rows, writable_rows
from rope_stream.backends.numba.runtime.lanes import LANES
from rope_stream.backends.numba.runtime.launcher import Launcher
from rope_stream.backends.sampling import (
    Thumbnail,
    find_smoothness_weights,
    plan_pairs,
    plan_thumbnail,
    sample_thumbnail,
    summarise,
    weigh_pairs,
)
from rope_stream.backends.workspace import CpuWorkspace, Kernels
from rope_stream.image.levels import IDENTITY, LEVELS, WHITE, Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import colour_difference_weights
from rope_stream.rope.illumination import PEDESTAL
from rope_stream.rope.reflectance import compute_reflectance, floored_log

LOG_LEVELS = floored_log(IDENTITY / WHITE).astype(np.float32)


class NumbaBackend:
    images = CpuImages()

    def __init__(self, threads: int | None) -> None:
        self._cores = Cores(threads)
        self._launcher = Launcher(self._cores)
        functions = vars(planes) | vars(colour) | vars(temporal) | vars(spatial)
        self.workspace = CpuWorkspace(
            Kernels.collect(lambda name: partial(self._launcher.run, functions[name]))
        )
        self._extra_of: Picture | None = None

    def measure(self, picture: Picture) -> Measurement:
        encoding, plan = picture.encoding, plan_thumbnail(*picture.luma.shape)
        grids = (
            rows(picture.luma),
            self._max_rgb_minus_luma(picture),
            picture.subsampling,
        )
        source = (*grids, encoding.shift, encoding.black, encoding.luma_span)
        small_luma = self.workspace.buffer("small luma", (plan.height, plan.width))
        small_value = self.workspace.buffer("small value", (plan.height, plan.width))
        measure.shrink_picture(*source, plan, small_luma, small_value)
        self._measured = source, picture.luma.shape, small_value
        return summarise(small_luma, small_value)

    def count_pairs(self, window: int) -> Array:
        levels, light = self._sample(window)
        pairs = self.workspace.buffer("pairs", (LEVELS, LEVELS))
        pairs.fill(0)
        measure.count_pairs(levels, np.log(light, out=light), LOG_LEVELS, pairs)
        return pairs

    def sample_pairs(self, window: int) -> PairSample:
        levels, light = self._sample(window)
        return weigh_pairs(levels, compute_reflectance(levels, light))

    def _sample(self, window: int) -> tuple[Array, Array]:
        source, shape, small_value = self._measured
        places = plan_pairs(*shape, window)
        levels = self.workspace.buffer("levels", places.rows.shape, np.int32)
        measure.sample_picture(*source, places.rows.ravel(), places.columns.ravel(), levels.ravel())
        return levels, sample_thumbnail(
            self._illuminate(small_value, plan_thumbnail(*shape)), places
        )

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        encoding, (height, width) = picture.encoding, picture.luma.shape
        max_rgb_minus_luma = self._max_rgb_minus_luma(picture)
        source = apply.Source(width, *picture.subsampling, encoding.shift, encoding.black)
        is_local = tone_map.gain_lut.ndim > 1
        kernels: Any = tiles if is_local else apply
        table = (tone_map.gain_lut,) if is_local else (tone_map.gain_lut, tone_map.shift)
        tone = (max_rgb_minus_luma, source, *table, result.encoding.shift)
        luma, offsets = rows(picture.luma), rounding_offsets(tone_map.dither, max(width, LANES))
        amplify = partial(kernels.amplify_luma, luma, *tone, offsets, writable_rows(result.luma))
        jobs = [(amplify, band) for band in self._cores.split(height, picture.luma.size)]
        if picture.chroma:
            sources = (luma, rows(picture.planes[1]), rows(picture.planes[2]))
            targets = (writable_rows(result.planes[1]), writable_rows(result.planes[2]))
            amplify = partial(kernels.amplify_chroma, sources, *tone, targets)
            bands = self._cores.split(len(max_rgb_minus_luma), 2 * max_rgb_minus_luma.size)
            jobs += [(amplify, band) for band in bands]
        if is_local:
            room = max(width, tone_map.gain_lut[0].size)
            jobs = [(partial(self._launcher.run_band, job, room), band) for job, band in jobs]
        self._cores.run((partial(job, band) for job, band in jobs), picture.luma.size)

    def _max_rgb_minus_luma(self, picture: Picture) -> Array:
        """max(R, G, B) - Y, cached between the measuring and the applying of one picture."""
        height, width = picture.planes[-1].shape
        if not self._extra_of or self._extra_of.planes[-1].shape != (height, width):
            self._extra = make_grid(height, width, np.uint16)
        max_rgb_minus_luma = self._extra
        known, self._extra_of = self._extra_of, picture
        if picture.chroma and known is not picture:
            u, v = (rows(plane) for plane in picture.chroma)
            weights = colour_difference_weights(picture.encoding)
            find = partial(
                value.compute_max_rgb_minus_luma,
                u,
                v,
                width,
                picture.encoding.shift,
                weights,
            )
            bands = self._cores.split(len(max_rgb_minus_luma), max_rgb_minus_luma.size)
            self._cores.run(
                (partial(find, max_rgb_minus_luma, band) for band in bands), max_rgb_minus_luma.size
            )
        return max_rgb_minus_luma

    def _illuminate(self, small_value: Array, plan: Thumbnail) -> Array:
        brightness = small_value / WHITE + PEDESTAL
        right, down = find_smoothness_weights(brightness, plan)
        # Rows are solved as the columns of the transpose, where they vectorise.
        turned = cv2.transpose(brightness)
        scratch = self.workspace.buffer("solver", (2, max(plan.height, plan.width)))
        illumination.smooth_columns(turned, cv2.transpose(right), scratch)
        light = cv2.transpose(turned)
        illumination.smooth_columns(light, down, scratch)
        return light
