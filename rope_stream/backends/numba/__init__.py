"""The CPU back end: vectorised kernels that release the GIL, with buffers made once."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import DTypeLike

from rope_stream.backends.constants import BLOCK, excess_weights, rounding_offsets
from rope_stream.backends.debanding import plan_debanding
from rope_stream.backends.filters import blur
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import Grading, Grain, Measurement
from rope_stream.backends.numba import apply, denoise, illumination, measure, value
from rope_stream.backends.numba.jit import rows, writable_rows
from rope_stream.backends.sampling import (
    Thumbnail,
    plan_pairs,
    plan_thumbnail,
    sample_thumbnail,
    summarise,
)
from rope_stream.picture import Picture
from rope_stream.rope.illumination import PEDESTAL
from rope_stream.rope.levels import IDENTITY, LEVELS, WHITE, Array
from rope_stream.rope.reflectance import floored_log

LOG_LEVELS = floored_log(IDENTITY / WHITE).astype(np.float32)
NO_DEBANDING = (np.empty((0, 0), np.float32), np.empty((0, 0), np.float32))


class NumbaBackend:
    images = CpuImages()

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}
        self._has_history = False
        self._excess_of: tuple[Picture, float] | None = None

    def denoise(self, picture: Picture, luma: Grain, chroma: Grain) -> Picture:
        jobs = zip("yuv", picture.planes, (luma, chroma, chroma), strict=False)
        planes = tuple(self._clean(*job, picture.encoding.shift) for job in jobs)
        self._has_history = True
        return replace(picture, planes=planes, encoding=picture.encoding.at_fine_depth())

    def measure(self, picture: Picture, window: int, colour_floor: float) -> Measurement:
        encoding, plan = picture.encoding, plan_thumbnail(*picture.luma.shape)
        planes = (rows(picture.luma), self._excess(picture, colour_floor), picture.subsampling)
        source = (*planes, encoding.shift, encoding.black, encoding.luma_span)
        small_luma = self._buffer("small luma", (plan.height, plan.width))
        small_value = self._buffer("small value", (plan.height, plan.width))
        measure.shrink_picture(*source, plan, small_luma, small_value)

        places = plan_pairs(*picture.luma.shape, window)
        levels = self._buffer("levels", places.rows.shape, np.int32)
        measure.sample_picture(*source, places.rows.ravel(), places.columns.ravel(), levels.ravel())
        light = sample_thumbnail(self._illuminate(small_value, plan), places)
        pairs = self._buffer("pairs", (LEVELS, LEVELS))
        pairs.fill(0)
        measure.count_pairs(levels, np.log(light, out=light), LOG_LEVELS, pairs)
        return summarise(pairs, small_luma, small_value)

    def apply(self, picture: Picture, grading: Grading, result: Picture) -> None:
        encoding, width = picture.encoding, picture.luma.shape[1]
        shape = (self._excess(picture, grading.colour_floor), width, picture.subsampling)
        tone = (*shape, encoding.shift, encoding.black, grading.lifts, grading.shift)
        luma, target = rows(picture.luma), writable_rows(result.luma)
        offsets = rounding_offsets(grading.dither, width)
        apply.lift_luma(luma, *tone, offsets, target, result.encoding.shift)
        if picture.chroma:
            planes = (luma, rows(picture.planes[1]), rows(picture.planes[2]))
            targets = (writable_rows(result.planes[1]), writable_rows(result.planes[2]))
            apply.lift_chroma(planes, *tone, grading.colour_floor, targets, result.encoding.shift)

    def _buffer(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        if name not in self._buffers or self._buffers[name].shape != shape:
            self._buffers[name] = np.zeros(shape, dtype)
        return self._buffers[name]

    def _clean(self, name: str, plane: Array, grain: Grain, shift: int) -> Array:
        blocks = tuple(-(-size // BLOCK) for size in plane.shape)
        mean = self._buffer(f"{name} mean", plane.shape, np.uint16)
        uncertainty = self._buffer(f"{name} uncertainty", blocks)
        if self._has_history:
            motion = self._buffer(f"{name} shifts", blocks), self._buffer(f"{name} energy", blocks)
            denoise.measure_motion(rows(plane), shift, mean, *motion)
            denoise.update_uncertainty(*motion, grain.random**2, uncertainty)
        else:
            uncertainty.fill(1)
        denoise.blend(rows(plane), shift, uncertainty, mean)
        result = self._buffer(f"{name} clean", plane.shape, np.uint16)
        debanding = plan_debanding(mean, grain.banding) if grain.banding else NO_DEBANDING
        denoise.shrink_bands(mean, uncertainty, grain.random**2, grain.fixed**2, debanding, result)
        return result

    def _excess(self, picture: Picture, colour_floor: float) -> Array:
        """Worked out once for a picture that is measured and then graded."""
        excess = self._buffer("excess", picture.planes[-1].shape, np.uint16)
        known, self._excess_of = self._excess_of, (picture, colour_floor)
        if picture.chroma and not (known and known[0] is picture and known[1] == colour_floor):
            u, v = (rows(plane) for plane in picture.chroma)
            weights = excess_weights(picture.encoding)
            value.compute_excess(u, v, picture.encoding.shift, colour_floor, weights, excess)
        return excess

    def _illuminate(self, small_value: Array, plan: Thumbnail) -> Array:
        brightness = small_value / WHITE + PEDESTAL
        blurred = blur(brightness, plan.blur)
        right, down = self._buffer("right", blurred.shape), self._buffer("down", blurred.shape)
        illumination.compute_ties(brightness, blurred, plan, right, down)
        # Rows are solved as the columns of the transpose, where they vectorise.
        turned = cv2.transpose(brightness)
        illumination.smooth_columns(turned, cv2.transpose(right))
        light = cv2.transpose(turned)
        illumination.smooth_columns(light, down)
        return light
