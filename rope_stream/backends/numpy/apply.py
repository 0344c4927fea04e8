"""Eq. 1 in YUV: the gain that scales R, G and B also scales Y - black and chroma - centre."""

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE, rounding_offsets
from rope_stream.backends.interface import ToneMap
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import (
    compute_max_rgb_minus_luma,
    luma_above_black,
    real_chroma,
    spread_to_luma,
)


def look_up_gain(value: Array, tone_map: ToneMap) -> Array:
    index = (value / (1 << tone_map.shift) + 0.5).astype(np.intp)
    return tone_map.gain_lut.take(index, mode="clip")


def mean_per_chroma_sample(luma: Array, picture: Picture) -> Array:
    down, across = picture.subsampling
    height, width = picture.chroma[0].shape
    missing = ((0, (height << down) - luma.shape[0]), (0, (width << across) - luma.shape[1]))
    cells = np.pad(luma, missing, mode="edge").reshape(height, 1 << down, width, 1 << across)
    means: Array = cells.mean(axis=(1, 3))
    return means


def apply_tone_map(picture: Picture, tone_map: ToneMap, result: Picture) -> None:
    def write(target: Array, source: Array, change: Array, rounding: Array | float) -> None:
        u16 = source * np.float32(1 << picture.encoding.shift) + change
        codes = u16 / (1 << result.encoding.shift) + rounding
        target[...] = codes.clip(0, (1 << result.encoding.depth) - 1)

    luma = luma_above_black(picture)
    max_rgb_minus_luma = compute_max_rgb_minus_luma(picture, tone_map.colour_floor)
    gain_lut = look_up_gain(luma + spread_to_luma(max_rgb_minus_luma, picture), tone_map)
    height, width = luma.shape
    rounding = rounding_offsets(tone_map.dither, width)[np.arange(height) % DITHER_SIDE]
    write(result.luma, picture.luma, np.maximum(luma, 0).astype(np.float32) * gain_lut, rounding)
    if picture.chroma:
        gain_lut = look_up_gain(
            mean_per_chroma_sample(luma, picture) + max_rgb_minus_luma, tone_map
        )
        reals = real_chroma(picture, tone_map.colour_floor)
        for target, source, real in zip(result.chroma, picture.chroma, reals, strict=True):
            write(target, source, real * gain_lut * (max_rgb_minus_luma > 0), 0.5)
