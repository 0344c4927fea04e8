"""Running every kernel on a small frame, and comparing the result with NumPy's."""

import numpy as np

from rope_stream.backends.cuda import CudaBackend
from rope_stream.backends.interface import Backend
from rope_stream.backends.numpy import NumpyBackend
from rope_stream.backends.trial import Findings, try_denoising, try_tone
from rope_stream.image.levels import IDENTITY, WHITE, Array
from rope_stream.image.picture import Encoding, Picture

HEIGHT, WIDTH = 45, 71
"""Odd, and more than one block of threads each way."""


def _noisy_gradient(shape: tuple[int, ...], start: int, seed: int) -> Array:
    slope = np.indices(shape).sum(axis=0) // 3
    noisy: Array = start + slope + np.random.RandomState(seed).randint(8, size=shape)
    return noisy.astype(np.uint8)


def _try_pictures(backend: Backend) -> Findings:
    half = ((HEIGHT + 1) // 2, (WIDTH + 1) // 2)
    starts = ((HEIGHT, WIDTH), 16), (half, 110), (half, 125)
    planes = tuple(_noisy_gradient(shape, start, start) for shape, start in starts)
    picture = Picture(planes, Encoding.of(8, full_range=False), (1, 1))
    yield from try_denoising(backend, picture)
    yield from try_tone(backend, picture)


def _try_images(backend: Backend) -> Findings:
    images, image = backend.images, _noisy_gradient((HEIGHT, WIDTH, 3), 0, 0)
    with images.open(image) as (source, target):
        picture, _ = images.split(source, "sdr")
        images.merge(Picture((picture.luma, *picture.chroma[::-1]), picture.encoding), target)
        swapped = images.collect(target, image)
    yield "RGB to YUV and back", swapped
    with images.open(image) as (source, target):
        images.apply_curve(source, np.sqrt(IDENTITY * WHITE), target)
        brightened = images.collect(target, image)
    yield "the gain on RGB", brightened


def find_mismatch() -> str | None:
    """The first result that is more than a level from NumPy's."""
    for attempt in (_try_pictures, _try_images):
        pairs = zip(attempt(CudaBackend()), attempt(NumpyBackend()), strict=True)
        for (name, ours), (_, reference) in pairs:
            difference = np.abs(ours.astype(float) - reference).max(initial=0)
            if not difference <= 1:
                return f"{name} is off by {difference:.0f} levels"
    return None
