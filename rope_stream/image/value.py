"""ROPE's value channel, max(R, G, B), from YUV: luma plus a term that depends on chroma alone."""

import functools
from collections.abc import Sequence

import numpy as np

from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_CENTRE, Encoding, Picture

Weights = tuple[tuple[np.float32, ...], ...]


@functools.lru_cache(maxsize=16)
def colour_difference_weights(encoding: Encoding) -> Weights:
    """R - Y, G - Y and B - Y (rows) per U and V (columns), all in 16-bit units."""
    scale = encoding.luma_span / encoding.chroma_span
    return tuple(map(tuple, (encoding.matrix.chroma_to_rgb * scale).astype(np.float32)))


def luma_above_black(picture: Picture) -> Array:
    return (picture.luma.astype(np.int32) << picture.encoding.shift) - picture.encoding.black


def centred_chroma(picture: Picture) -> list[Array]:
    """U and V around zero, in 16-bit units."""
    scale = np.float32(1 << picture.encoding.shift)
    return [plane * scale - np.float32(U16_CENTRE) for plane in picture.chroma]


def compute_max_rgb_minus_luma(chroma: Sequence[Array], weights: Weights) -> Array:
    """max(R, G, B) - Y from U and V around zero, all in 16-bit units."""
    u, v = chroma
    red, green, blue = (a * u + b * v for a, b in weights)
    rounded: Array = (np.maximum(np.maximum(red, green), blue) + np.float32(0.5)).astype(np.int32)
    return rounded


def spread_to_luma(plane: Array, picture: Picture) -> Array:
    down, across = picture.subsampling
    height, width = picture.luma.shape
    return plane.repeat(1 << down, axis=0).repeat(1 << across, axis=1)[:height, :width]


def compute_value(picture: Picture) -> Array:
    """max(R, G, B) above black, in 16-bit units."""
    value = luma_above_black(picture)
    if picture.chroma:
        weights = colour_difference_weights(picture.encoding)
        extra = compute_max_rgb_minus_luma(centred_chroma(picture), weights)
        value += spread_to_luma(extra, picture)
    return value


def to_whole_levels(value: Array, picture: Picture) -> Array:
    """Round 16-bit units to 0-255, in integers so that every back end picks the same level."""
    span = picture.encoding.luma_span
    levels: Array = ((value * WHITE + span // 2) // span).clip(0, WHITE).astype(np.uint8)
    return levels
