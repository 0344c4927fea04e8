"""Eq. 1 in YUV: the gain that scales R, G and B also scales Y - black and chroma - centre."""

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE, rounding_offsets
from rope_stream.backends.interface import Grading
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import (
    compute_excess,
    luma_above_black,
    real_chroma,
    spread_to_luma,
)


def look_up_lifts(value: Array, grading: Grading) -> Array:
    index = (value / (1 << grading.shift) + 0.5).astype(np.intp)
    return grading.lifts.take(index, mode="clip")


def mean_per_chroma_sample(luma: Array, picture: Picture) -> Array:
    down, across = picture.subsampling
    height, width = picture.chroma[0].shape
    missing = ((0, (height << down) - luma.shape[0]), (0, (width << across) - luma.shape[1]))
    cells = np.pad(luma, missing, mode="edge").reshape(height, 1 << down, width, 1 << across)
    means: Array = cells.mean(axis=(1, 3))
    return means


def apply_grading(picture: Picture, grading: Grading, result: Picture) -> None:
    def write(target: Array, source: Array, change: Array, rounding: Array | float) -> None:
        fine = source * np.float32(1 << picture.encoding.shift) + change
        codes = fine / (1 << result.encoding.shift) + rounding
        target[...] = codes.clip(0, (1 << result.encoding.depth) - 1)

    luma = luma_above_black(picture)
    excess = compute_excess(picture, grading.colour_floor)
    lifts = look_up_lifts(luma + spread_to_luma(excess, picture), grading)
    height, width = luma.shape
    rounding = rounding_offsets(grading.dither, width)[np.arange(height) % DITHER_SIDE]
    write(result.luma, picture.luma, np.maximum(luma, 0).astype(np.float32) * lifts, rounding)
    if picture.chroma:
        lifts = look_up_lifts(mean_per_chroma_sample(luma, picture) + excess, grading)
        reals = real_chroma(picture, grading.colour_floor)
        for target, source, real in zip(result.chroma, picture.chroma, reals, strict=True):
            write(target, source, real * lifts * (excess > 0), 0.5)
