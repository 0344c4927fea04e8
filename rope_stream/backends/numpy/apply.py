"""Eq. 1 in YUV: the gain that scales R, G and B also scales Y - black and chroma - centre."""

import numpy as np

from rope_stream.backends.constants import DITHER_SIDE, rounding_offsets
from rope_stream.backends.interface import ToneMap
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import KNOT_SCALE, KNOTS
from rope_stream.image.value import (
    centred_chroma,
    compute_max_rgb_minus_luma,
    luma_above_black,
    spread_to_luma,
)


def _locate_tiles(size: int, tiles: int) -> tuple[Array, Array, Array]:
    """For each row or column, the tiles on either side of it, and the second's weight."""
    position = ((np.arange(size, dtype=np.float32) + 0.5) * (tiles / size) - 0.5).clip(0, tiles - 1)
    first = position.astype(np.intp)
    return first, np.minimum(first + 1, tiles - 1), position - np.floor(position)


def look_up_tile_gain(value: Array, tile_gains: Array) -> Array:
    """Linear between the four nearest tiles, and between the two nearest knots of their curves."""
    rows, columns, _ = tile_gains.shape
    place = np.minimum(np.sqrt(value.clip(0), dtype=np.float32) * KNOT_SCALE, KNOTS - 1.001)
    knot, fraction = place.astype(np.intp), place - np.floor(place)
    top, bottom, down = (part[:, None] for part in _locate_tiles(value.shape[0], rows))
    left, right, across = _locate_tiles(value.shape[1], columns)
    gain = np.zeros(value.shape, np.float32)
    for row, row_weight in ((top, 1 - down), (bottom, down)):
        for column, column_weight in ((left, 1 - across), (right, across)):
            index = (row * columns + column) * KNOTS + knot
            lower, upper = tile_gains.take(index), tile_gains.take(index + 1)
            gain += row_weight * column_weight * (lower + fraction * (upper - lower))
    return gain


def look_up_gain(value: Array, tone_map: ToneMap) -> Array:
    if tone_map.gain_lut.ndim > 1:
        return look_up_tile_gain(value, tone_map.gain_lut)
    index = (value / (1 << tone_map.shift) + 0.5).astype(np.intp)
    return tone_map.gain_lut.take(index, mode="clip")


def _mean_per_chroma_sample(luma: Array, picture: Picture) -> Array:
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
    max_rgb_minus_luma = compute_max_rgb_minus_luma(picture)
    gain_lut = look_up_gain(luma + spread_to_luma(max_rgb_minus_luma, picture), tone_map)
    height, width = luma.shape
    rounding = rounding_offsets(tone_map.dither, width)[np.arange(height) % DITHER_SIDE]
    write(result.luma, picture.luma, np.maximum(luma, 0).astype(np.float32) * gain_lut, rounding)
    if picture.chroma:
        gain_lut = look_up_gain(
            _mean_per_chroma_sample(luma, picture) + max_rgb_minus_luma, tone_map
        )
        colours = centred_chroma(picture)
        for target, source, colour in zip(result.chroma, picture.chroma, colours, strict=True):
            write(target, source, colour * gain_lut * (max_rgb_minus_luma > 0), 0.5)
