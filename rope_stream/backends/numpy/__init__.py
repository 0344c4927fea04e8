"""The readable reference, and the fallback where nothing faster runs."""

from dataclasses import replace

from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import DenoiseParams, Measurement, ToneMap
from rope_stream.backends.numpy.apply import apply_tone_map
from rope_stream.backends.numpy.denoise import PlaneDenoiser
from rope_stream.backends.numpy.measure import count_sampled_pairs, measure_picture
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import compute_value


class NumpyBackend:
    images = CpuImages()

    def __init__(self) -> None:
        self.forget_history()

    def forget_history(self) -> None:
        self._denoisers = [PlaneDenoiser() for _ in range(3)]

    def denoise(self, picture: Picture, luma: DenoiseParams, chroma: DenoiseParams) -> Picture:
        jobs = zip(self._denoisers, picture.planes, (luma, chroma, chroma), strict=False)
        planes = tuple(d.clean(plane, picture.encoding.shift, grain) for d, plane, grain in jobs)
        return replace(picture, planes=planes, encoding=picture.encoding.as_u16())

    def measure(self, picture: Picture, colour_floor: float) -> Measurement:
        self._measured = picture, compute_value(picture, colour_floor)
        return measure_picture(*self._measured)

    def count_pairs(self, window: int) -> Array:
        return count_sampled_pairs(*self._measured, window)

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        apply_tone_map(picture, tone_map, result)
