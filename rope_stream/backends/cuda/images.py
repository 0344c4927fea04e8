"""Launches of images.cu: RGB and grey arrays on the GPU, from NumPy or from CuPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.images import full_range_picture, rgb_to_yuv, yuv_to_rgb
from rope_stream.image.levels import Array, Curve
from rope_stream.image.picture import Picture, Transfer, is_on_gpu
from rope_stream.rope.colour import tabulate_gains


def _channels(image: Any) -> list[Any]:
    return [image] if image.ndim == 2 else [image[..., channel] for channel in range(3)]


class GpuImages:
    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu

    @contextmanager
    def open(self, image: Array) -> Iterator[tuple[Array, Array]]:
        gpu = self._gpu
        if is_on_gpu(image):
            copy = gpu.copy_for_caller(image)
            with gpu.working():
                yield image, copy
            return
        with gpu.working():
            [source] = gpu.upload("image", [image])
            self._staged = gpu.staging("changed image", [image.shape], image.dtype)
            self._staged.parts[0][...] = source
            yield source, self._staged.parts[0]

    def collect(self, copy: Array, image: Array) -> Array:
        if is_on_gpu(image):
            self._gpu.wait()
            return copy
        return self._gpu.download(self._staged)[0].copy()

    def split(self, image: Array, transfer: Transfer) -> tuple[Picture, Picture]:
        if image.ndim == 2:
            picture = full_range_picture((image,), image, transfer)
        else:
            planes = self._planes("yuv", 3, image.shape[:2], np.uint16)
            [matrix] = self._gpu.tables("to yuv", image.dtype, rgb_to_yuv(image.dtype))
            self._gpu.launch("mix_channels", image.shape[:2], *_channels(image), matrix, *planes)
            picture = full_range_picture(planes, image, transfer)
        blanks = self._planes("mapped", len(picture.planes), image.shape[:2], picture.luma.dtype)
        return picture, replace(picture, planes=blanks)

    def merge(self, picture: Picture, image: Array) -> None:
        if image.ndim == 2:
            image[...] = picture.luma
            return
        [matrix] = self._gpu.tables("to rgb", image.dtype, yuv_to_rgb(image.dtype))
        shape = picture.luma.shape
        self._gpu.launch("mix_channels", shape, *picture.planes, matrix, *_channels(image))

    def find_value(self, image: Array) -> Array:
        if image.ndim == 2:
            return image
        value: Array = self._gpu.buffer("value channel", image.shape[:2], image.dtype)
        self._gpu.launch("find_value", value.shape, *_channels(image), value)
        return value

    def apply_curve(self, image: Array, curve: Curve, result: Array) -> None:
        value = self.find_value(image)
        [gains] = self._gpu.upload("gains", [tabulate_gains(curve, np.iinfo(image.dtype).max)])
        for channel, target in zip(_channels(image), _channels(result), strict=True):
            self._gpu.launch("scale_channel", value.shape, channel, value, gains, target)

    def _planes(self, name: str, count: int, shape: tuple[int, ...], dtype: Any) -> tuple[Any, ...]:
        return tuple(self._gpu.buffer(f"{name} {n}", shape, dtype) for n in range(count))
