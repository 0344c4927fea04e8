"""Generated textures and noise, and running the denoiser alone on them. All is in levels."""

import cv2
import numpy as np

from rope_stream.backends import choose_backend
from rope_stream.backends.geometry import PyramidLayout
from rope_stream.backends.interface import Extras
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.engine.noise.model import NoiseModel
from rope_stream.engine.scene.schedule import Schedule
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
    def __init__(self):
        self._backend, self.denoiser = choose_backend("numba").create(None), None
        self.schedule = Schedule()

    @property
    def luma_sigma(self):
        return self.denoiser.luma_sigma

    def clean(self, *planes, stirring=1.0):
        """Luma, or luma and two half-size chroma planes around 128. Returns as many planes."""
        codes = tuple(plane.round().clip(0, 255).astype(np.uint8) for plane in planes)
        encoding, backend = Encoding.of(8, full_range=True), self._backend
        picture = backend.place(Picture(codes, encoding, (1, 1) if codes[1:] else (0, 0)))
        geometry = PyramidLayout.of(picture)
        if not self.denoiser:
            self.history, self.noise = backend.make_history(geometry), NoiseModel(picture)
            self.denoiser = Denoiser(
                self.history, geometry, encoding, self.noise, self.schedule, "auto"
            )
        survey = backend.survey(picture, picture.area, geometry, Extras.ALL)
        self.schedule.advance(0.04, is_repeat=survey.is_repeat())
        self.denoiser.learn_motion()
        if not (rests := self.denoiser.camera_rests):
            self.noise.forget_view(camera_rests=False)
        if self.schedule.is_due:
            self.noise.observe(survey.patches(), self.schedule.stands_for, camera_rests=rests)
        result = self.denoiser.clean(picture, survey, stirring, 0.04)
        return [plane / 2 ** (result.encoding.depth - 8) for plane in result.planes]


def denoise(frames):
    denoising = Denoising()
    return np.array([denoising.clean(frame)[0] for frame in frames])


def add_noise(images, sigma, blur=0.0):
    return [image + grain(image.shape, sigma, n, blur) for n, image in enumerate(images)]
