"""max(R, G, B) straight from YUV: luma plus an excess that depends on chroma alone."""

import numpy as np

from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import FINE_CENTRE, Encoding, Picture


def excess_weights(encoding: Encoding) -> Array:
    """R - Y, G - Y and B - Y (rows) per U and V (columns), all in fine units."""
    scale = encoding.luma_span / encoding.chroma_span
    return (encoding.matrix.chroma_to_rgb * scale).astype(np.float32)


def luma_above_black(picture: Picture) -> Array:
    return (picture.luma.astype(np.int32) << picture.encoding.shift) - picture.encoding.black


def real_chroma(picture: Picture, colour_floor: float) -> tuple[Array, Array]:
    """U and V about zero, less what may be rounding: none up to the floor, nearly all far above."""
    scale = np.float32(1 << picture.encoding.shift)
    u, v = (plane * scale - np.float32(FINE_CENTRE) for plane in picture.chroma)
    real = np.maximum(1 - np.float32(colour_floor**2) / np.maximum(u * u + v * v, 1), 0)
    return u * real, v * real


def compute_excess(picture: Picture, colour_floor: float) -> Array:
    """max(R, G, B) - Y in fine units, at the size of the chroma planes."""
    if not picture.chroma:
        return np.zeros(picture.luma.shape, np.int32)
    u, v = real_chroma(picture, colour_floor)
    red, green, blue = (per_u * u + per_v * v for per_u, per_v in excess_weights(picture.encoding))
    excess: Array = (np.maximum(np.maximum(red, green), blue) + np.float32(0.5)).astype(np.int32)
    return excess


def spread_to_luma(plane: Array, picture: Picture) -> Array:
    down, across = picture.subsampling
    height, width = picture.luma.shape
    return plane.repeat(1 << down, axis=0).repeat(1 << across, axis=1)[:height, :width]


def compute_value(picture: Picture, colour_floor: float) -> Array:
    """max(R, G, B) above black, in fine units."""
    excess = spread_to_luma(compute_excess(picture, colour_floor), picture)
    value: Array = luma_above_black(picture) + excess
    return value


def to_whole_levels(value: Array, picture: Picture) -> Array:
    """Round fine units to 0-255, in integers so that every back end picks the same level."""
    span = picture.encoding.luma_span
    levels: Array = ((value * WHITE + span // 2) // span).clip(0, WHITE).astype(np.uint8)
    return levels
