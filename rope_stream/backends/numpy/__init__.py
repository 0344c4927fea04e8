"""The readable reference, and the fallback where nothing faster runs."""

from dataclasses import replace

from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import DenoiseParams, Measurement, ToneMap
from rope_stream.backends.numpy.apply import apply_tone_map
from rope_stream.backends.numpy.denoise import PlaneDenoiser
from rope_stream.backends.numpy.measure import measure_picture
from rope_stream.image.picture import Picture


class NumpyBackend:
    images = CpuImages()

    def __init__(self) -> None:
        self._denoisers = [PlaneDenoiser() for _ in range(3)]

    def denoise(self, picture: Picture, luma: DenoiseParams, chroma: DenoiseParams) -> Picture:
        jobs = zip(self._denoisers, picture.planes, (luma, chroma, chroma), strict=False)
        planes = tuple(d.clean(plane, picture.encoding.shift, grain) for d, plane, grain in jobs)
        return replace(picture, planes=planes, encoding=picture.encoding.as_u16())

    def measure(self, picture: Picture, colour_floor: float) -> Measurement:
        return measure_picture(picture, colour_floor)

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        apply_tone_map(picture, tone_map, result)
