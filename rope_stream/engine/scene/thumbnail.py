"""A frame's statistics before denoising, from a sparse sample of its pixels."""

import cv2
import numpy as np

from rope_stream.backends.interface import OVERVIEW, Measurement
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import Picture, to_host
from rope_stream.image.value import compute_value, luma_above_black

LUMA_SAMPLES = 4
"""Samples along each side of an overview cell. More average away more noise, and cost more."""
CHROMA_SAMPLES = 2
MIN_STRIDE = 3
"""Keeps the sample a small part of a small picture too, since it may have to leave the GPU."""
COLOUR_FLOOR = 2.2
"""Chroma up to this many levels may be rounding, so it does not tell colour from infrared."""


def _sample_overview(plane: Array, samples: int, shift: int) -> Array:
    down, across = (
        max(size // (samples * cells), MIN_STRIDE)
        for size, cells in zip(plane.shape, OVERVIEW, strict=True)
    )
    sample = to_host(plane[::down, ::across]).astype(np.uint16) << shift
    dense = cv2.resize(sample, (samples * OVERVIEW[1], samples * OVERVIEW[0]))
    return cv2.resize(dense, OVERVIEW[::-1], interpolation=cv2.INTER_AREA)


def sample_stats(picture: Picture) -> FrameStats:
    encoding = picture.encoding
    luma = _sample_overview(picture.luma, LUMA_SAMPLES, encoding.shift)
    chroma = (_sample_overview(plane, CHROMA_SAMPLES, encoding.shift) for plane in picture.chroma)
    overview = Picture((luma, *chroma), encoding.as_u16())
    value = compute_value(overview, COLOUR_FLOOR * encoding.chroma_span / WHITE)
    luma, value = (
        (plane / encoding.u16_per_level).clip(0, WHITE).astype(np.float32)
        for plane in (luma_above_black(overview), value)
    )
    return FrameStats(Measurement(luma, value, float(value.max())), encoding.transfer)
