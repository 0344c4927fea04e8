"""Eq. 1 in YUV: the gain that scales R, G and B also scales Y - black and chroma - centre."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends import formulas
from rope_stream.backends.formulas import Fading, Rings, are_alike, fade_chroma
from rope_stream.backends.geometry import (
    DITHER_SIDE,
    Boxes,
    plan_surroundings,
    plan_tiles,
    rounding_offsets,
)
from rope_stream.backends.interface import ToneMap
from rope_stream.backends.medians import median_of_25
from rope_stream.backends.numpy.illumination import count_levels, find_tile_gains
from rope_stream.backends.numpy.pyramid import list_around
from rope_stream.backends.numpy.survey import average_surroundings, split_boxes
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, Picture
from rope_stream.image.transfer import KNOT_SCALE, KNOTS
from rope_stream.image.value import (
    centred_chroma,
    colour_difference_weights,
    compute_max_rgb_minus_luma,
    luma_above_black,
    spread_to_luma,
)


class Colour(NamedTuple):
    """At each chroma sample, in 16-bit units."""

    luma: Array
    """The mean above black."""
    chroma: list[Array]
    """Faded, and around zero."""
    max_rgb_minus_luma: Array


def _group_luma(luma: Array, picture: Picture) -> Array:
    """Axes 1 and 3 run over the luma samples that share one chroma sample."""
    height, width = picture.luma.shape
    return split_boxes(luma, Boxes.covering((height, width), *picture.subsampling))


def find_colour(picture: Picture, fading: Fading | None) -> Colour:
    luma = _group_luma(luma_above_black(picture), picture).mean(axis=(1, 3))
    chroma = centred_chroma(picture)
    if not chroma:
        return Colour(luma, chroma, np.zeros(luma.shape, np.int32))
    if fading:
        chroma = [*fade_chroma(luma.astype(np.float32), chroma[0], chroma[1], fading)]
    weights = colour_difference_weights(picture.encoding)
    return Colour(luma, chroma, compute_max_rgb_minus_luma(chroma, weights))


def find_value(picture: Picture, fading: Fading | None) -> Array:
    """max(R, G, B) above black, in 16-bit units, once chroma has faded."""
    extra = spread_to_luma(find_colour(picture, fading).max_rgb_minus_luma, picture)
    value: Array = luma_above_black(picture) + extra
    return value


def _locate_tiles(size: int, tiles: int) -> tuple[Array, Array, Array]:
    """For each row or column, the tiles on either side of it, and the second's weight."""
    position = ((np.arange(size, dtype=np.float32) + 0.5) * (tiles / size) - 0.5).clip(0, tiles - 1)
    first = position.astype(np.intp)
    return first, np.minimum(first + 1, tiles - 1), position - np.floor(position)


def look_up_tiles(value: Array, tile_gains: Array) -> tuple[Array, Array]:
    """The gain and its slope, for values that are laid out as by `_group_luma`.

    It is linear between the four nearest tiles, and between the two nearest knots of their curves.
    """
    rows, columns, _ = tile_gains.shape
    place = np.minimum(np.sqrt(value.clip(0), dtype=np.float32) * KNOT_SCALE, KNOTS - 1.001)
    knot, fraction = place.astype(np.intp), place - np.floor(place)
    top, bottom, down = (part[:, None, None, None] for part in _locate_tiles(len(value), rows))
    left, right, across = (part[:, None] for part in _locate_tiles(value.shape[2], columns))
    lower, upper = np.zeros((2, *value.shape), np.float32)
    for row, row_weight in ((top, 1 - down), (bottom, down)):
        for column, column_weight in ((left, 1 - across), (right, across)):
            index = (row * columns + column) * KNOTS + knot
            lower += row_weight * column_weight * tile_gains.take(index)
            upper += row_weight * column_weight * tile_gains.take(index + 1)
    return lower + fraction * (upper - lower), (upper - lower) * KNOT_SCALE**2 / (2 * knot + 1)


def find_floor(picture: Picture, rings: Rings) -> Array:
    """For each box of `plan_surroundings`."""
    means = average_surroundings(picture)
    median, peak = median_of_25(list_around(means, 2)), np.max(list_around(means, 1), axis=0)
    floor: Array = formulas.find_floor(median.astype("f4"), peak.astype("f4"), rings)
    return floor.astype(np.uint16)


def _raise_to_floor(picture: Picture, floor: Array) -> Picture:
    """The floor is read at each chroma sample, between the centres of its cells."""
    bits, _ = plan_surroundings(*picture.luma.shape).bits
    down, across = (1 << bits - own for own in picture.subsampling)
    u16 = spread_to_luma(cv2.resize(floor.astype(np.float32), None, fx=across, fy=down), picture)
    codes = (u16 / (1 << picture.encoding.shift)).astype(picture.luma.dtype)
    return replace(picture, planes=(np.maximum(picture.luma, codes), *picture.chroma))


def _spread_tile_gains(picture: Picture, colour: Colour, tile_gains: Array) -> tuple[Array, Array]:
    """For luma and for chroma. Luma samples that are nearly alike share chroma's look-up."""
    luma = _group_luma(luma_above_black(picture), picture)
    mean, extra = colour.luma[:, None, :, None], colour.max_rgb_minus_luma[:, None, :, None]
    gain, slope = look_up_tiles(mean + extra, tile_gains)
    gains = gain + slope * (luma - mean)
    is_shared = are_alike(np.ptp(luma, axis=(1, 3), keepdims=True), mean)
    if not is_shared.all():
        gains = np.where(is_shared, gains, look_up_tiles(luma + extra, tile_gains)[0])
    height, width = picture.luma.shape
    return gains.reshape(-1, luma.shape[2] * luma.shape[3])[:height, :width], gain[:, 0, :, 0]


def render(picture: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture) -> None:
    def write(target: Array, u16: Array, rounding: Array | float) -> None:
        codes = u16 / (1 << result.encoding.shift) + rounding
        target[...] = codes.clip(0, (1 << result.encoding.depth) - 1)

    def look_up(value: Array) -> Array:
        index = (value / (1 << tone_map.shift) + 0.5).astype(np.intp)
        return tone_map.gain_lut.take(index, mode="clip")

    luma, colour = luma_above_black(picture), find_colour(picture, fading)
    extra = colour.max_rgb_minus_luma
    if tone_map.likeness is not None:
        counts = count_levels(colour.luma + extra, plan_tiles(*luma.shape))
        tile_gains = find_tile_gains(counts, tone_map.likeness, tone_map.gain_lut)
        if tone_map.rings:
            picture = _raise_to_floor(picture, find_floor(picture, tone_map.rings))
            luma, colour = luma_above_black(picture), find_colour(picture, fading)
            extra = colour.max_rgb_minus_luma
        luma_gains, gains = _spread_tile_gains(picture, colour, tile_gains)
    else:
        luma_gains = look_up(luma + spread_to_luma(extra, picture))
        gains = look_up(colour.luma + extra)
    height, width = luma.shape
    rounding = rounding_offsets(tone_map.dither, width)[np.arange(height) % DITHER_SIDE]
    change = np.maximum(luma, 0).astype(np.float32) * luma_gains
    write(result.luma, picture.luma * np.float32(1 << picture.encoding.shift) + change, rounding)
    for target, chroma in zip(result.chroma, colour.chroma, strict=True):
        write(target, chroma + np.float32(U16_CENTRE) + chroma * gains * (extra > 0), 0.5)
