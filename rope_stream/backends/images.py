"""RGB and grey arrays on the CPU, and the conversion to YUV that every back end uses."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from rope_stream.image.levels import Array, Curve
from rope_stream.image.picture import BT601, U16_CENTRE, U16_MAX, Encoding, Picture, Transfer
from rope_stream.rope.colour import apply_curve, value_channel

_YUV_TO_RGB = np.column_stack([np.ones(3), BT601.chroma_to_rgb])
_CENTRE = np.array([0, U16_CENTRE, U16_CENTRE])


@functools.cache
def rgb_to_yuv(dtype: np.dtype[Any]) -> Array:
    """Weights and an offset for each plane. At 16 bits, the way there and back rounds nothing."""
    weights = np.linalg.inv(_YUV_TO_RGB) * (U16_MAX / np.iinfo(dtype).max)
    return np.column_stack([weights, _CENTRE]).astype(np.float32)


@functools.cache
def yuv_to_rgb(dtype: np.dtype[Any]) -> Array:
    weights = _YUV_TO_RGB * (np.iinfo(dtype).max / U16_MAX)
    return np.column_stack([weights, -weights @ _CENTRE]).astype(np.float32)


def full_range_picture(planes: tuple[Array, ...], image: Array, transfer: Transfer) -> Picture:
    """Of planes that were made from the image."""
    encoding = Encoding.of(8 * planes[0].itemsize, full_range=True, transfer=transfer)
    return Picture(planes, replace(encoding, source_depth=8 * image.itemsize))


class CpuImages:
    @contextmanager
    def open(self, image: Array) -> Iterator[tuple[Array, Array]]:
        yield image, image.copy()

    def collect(self, copy: Array, image: Array) -> Array:
        return copy

    def split(self, image: Array, transfer: Transfer) -> tuple[Picture, Picture]:
        planes: tuple[Array, ...] = (image,)
        if image.ndim == 3:
            wide = np.ascontiguousarray(image, np.uint16)
            planes = tuple(cv2.split(cv2.transform(wide, rgb_to_yuv(image.dtype))))
        picture = full_range_picture(planes, image, transfer)
        return picture, picture.empty_like()

    def merge(self, picture: Picture, image: Array) -> None:
        if image.ndim == 2:
            image[...] = picture.luma
            return
        rgb = cv2.transform(cv2.merge(picture.planes), yuv_to_rgb(image.dtype))
        image[...] = np.minimum(rgb, np.iinfo(image.dtype).max, out=rgb)

    def find_value(self, image: Array) -> Array:
        return value_channel(image)

    def apply_curve(self, image: Array, curve: Curve, result: Array) -> None:
        result[...] = apply_curve(image, curve)
