"""Running every kernel on a small frame, and comparing the result with NumPy's."""

from collections.abc import Iterator

import numpy as np

from rope_stream.backends.cuda import CudaBackend
from rope_stream.backends.interface import Backend, ToneMap
from rope_stream.backends.kernel_trial import try_kernels
from rope_stream.backends.numpy import NumpyBackend
from rope_stream.image.levels import IDENTITY, WHITE, Array
from rope_stream.image.picture import U16_BITS, Encoding, Picture
from rope_stream.image.transfer import KNOTS
from rope_stream.rope.curve import equalise
from rope_stream.rope.marginal import marginalise

HEIGHT, WIDTH = 45, 71
"""Odd, and more than one block of threads each way."""
LUT_SHIFT = 4

Findings = Iterator[tuple[str, Array]]
"""What was done, and its result in levels."""


def _noisy_gradient(shape: tuple[int, ...], start: int, seed: int) -> Array:
    slope = np.indices(shape).sum(axis=0) // 3
    noisy: Array = start + slope + np.random.RandomState(seed).randint(8, size=shape)
    return noisy.astype(np.uint8)


def _try_denoising(backend: Backend) -> Findings:
    return try_kernels(backend.workspace, HEIGHT, WIDTH)


def _try_pictures(backend: Backend) -> Findings:
    half = ((HEIGHT + 1) // 2, (WIDTH + 1) // 2)
    gain_lut = np.linspace(3, 0, 1 << (U16_BITS - LUT_SHIFT), dtype=np.float32)
    tile_gains = np.linspace(0, 2, 6 * KNOTS, dtype=np.float32).reshape(2, 3, KNOTS)
    for seed, gains in enumerate((gain_lut, tile_gains)):
        planes = (
            _noisy_gradient((HEIGHT, WIDTH), 16, seed),
            _noisy_gradient(half, 110, seed),
            _noisy_gradient(half, 125, seed),
        )
        picture = Picture(planes, Encoding.of(8, full_range=False), (1, 1))
        measured, result = backend.measure(picture), picture.empty_like()
        yield "the curve", equalise(marginalise(backend.count_pairs(7), 2))
        yield "the pairs", np.concatenate(backend.sample_pairs(7)).mean(axis=1)
        yield "the overview", np.array([measured.luma, measured.value])
        backend.apply(picture, ToneMap(gains, LUT_SHIFT, dither=True), result)
        yield from (("the picture", plane) for plane in result.planes)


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
    for attempt in (_try_denoising, _try_pictures, _try_images):
        pairs = zip(attempt(CudaBackend()), attempt(NumpyBackend()), strict=True)
        for (name, ours), (_, reference) in pairs:
            difference = np.abs(ours.astype(float) - reference).max()
            if not difference <= 1:
                return f"{name} is off by {difference:.0f} levels"
    return None
