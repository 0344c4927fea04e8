"""Generated textures and noise, and running the denoiser alone on them. All is in levels."""

import cv2
import numpy as np

from rope_stream.backends import choose_backend
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.image.picture import Encoding, Picture


def grain(shape, sigma, seed, blur=0.0):
    white = np.random.default_rng(seed).standard_normal(shape, np.float32)
    blurred = cv2.GaussianBlur(white, (0, 0), blur) if blur else white
    return blurred * (sigma / blurred.std())


def texture(shape, contrast=3.0, seed=100):
    """Detail at every scale, everywhere, around level 25."""
    return 25 + sum(grain(shape, contrast, seed + blur, blur) for blur in (1, 3, 8))


def shifted(image, down, across):
    matrix = np.float32([[1, 0, across], [0, 1, down]])
    flags = {"flags": cv2.INTER_LANCZOS4, "borderMode": cv2.BORDER_REFLECT}
    return cv2.warpAffine(image, matrix, image.shape[::-1], **flags)


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference))))


class Denoising:
    def __init__(self, backend="numba", amount="auto"):
        self._workspace = choose_backend(backend).create(None).workspace
        self.denoiser = Denoiser(self._workspace, amount)

    @property
    def luma_sigma(self):
        return self.denoiser._planes[0].sigma

    def clean(self, *planes):
        """Luma, or luma and two half-size chroma planes around 128. Returns as many planes."""
        codes = tuple(plane.round().clip(0, 255).astype(np.uint8) for plane in planes)
        picture = Picture(codes, Encoding.of(8, full_range=True), (1, 1) if codes[1:] else (0, 0))
        result = self.denoiser.clean(picture, 1.0, 0.04)
        with self._workspace.working():
            return [plane / 256 for plane in result.on_host().planes]


def denoise(frames, backend="numba", amount="auto"):
    denoising = Denoising(backend, amount)
    return np.array([denoising.clean(frame)[0] for frame in frames])


def add_noise(images, sigma, blur=0.0):
    return [image + grain(image.shape, sigma, n, blur) for n, image in enumerate(images)]
