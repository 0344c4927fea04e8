"""A frame's statistics before denoising, from a sparse sample of its pixels."""

from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.interface import OVERVIEW, Measurement
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import Picture, to_host
from rope_stream.image.value import centred_chroma, compute_value, luma_above_black

LUMA_SAMPLES = 4
"""Samples along each side of an overview cell. More average away more noise, and cost more."""
CHROMA_SAMPLES = 2
MIN_STRIDE = 3
"""Keeps the sample a small part of a small picture too, since it may have to leave the GPU."""


class ColourSample(NamedTuple):
    """Overviews in levels."""

    luma: Array
    chroma: Array
    """U and then V, around zero."""


def _sample_overview(plane: Array, samples: int, shift: int) -> Array:
    down, across = (
        max(size // (samples * cells), MIN_STRIDE)
        for size, cells in zip(plane.shape, OVERVIEW, strict=True)
    )
    sample = to_host(plane[::down, ::across]).astype(np.uint16) << shift
    dense = cv2.resize(sample, (samples * OVERVIEW[1], samples * OVERVIEW[0]))
    return cv2.resize(dense, OVERVIEW[::-1], interpolation=cv2.INTER_AREA)


def sample_picture(picture: Picture) -> tuple[FrameStats, ColourSample | None]:
    encoding = picture.encoding
    luma = _sample_overview(picture.luma, LUMA_SAMPLES, encoding.shift)
    chroma = (_sample_overview(plane, CHROMA_SAMPLES, encoding.shift) for plane in picture.chroma)
    overview = Picture((luma, *chroma), encoding.as_u16())
    luma, value = (
        (plane / encoding.u16_per_level).clip(0, WHITE).astype(np.float32)
        for plane in (luma_above_black(overview), compute_value(overview))
    )
    stats = FrameStats(Measurement(luma, value), encoding.transfer)
    if not picture.chroma:
        return stats, None
    return stats, ColourSample(
        luma, np.array(centred_chroma(overview)) * (WHITE / encoding.chroma_span)
    )
