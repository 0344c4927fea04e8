"""The readable reference, and the fallback where nothing faster runs."""

from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import Measurement, PairSample, ToneMap
from rope_stream.backends.numpy import colour, planes, spatial, temporal
from rope_stream.backends.numpy.apply import apply_tone_map
from rope_stream.backends.numpy.measure import (
    count_sampled_pairs,
    measure_picture,
    sample_reflectance,
)
from rope_stream.backends.sampling import weigh_pairs
from rope_stream.backends.workspace import CpuWorkspace, Kernels
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import compute_value


class NumpyBackend:
    images = CpuImages()

    def __init__(self) -> None:
        functions = vars(planes) | vars(colour) | vars(temporal) | vars(spatial)
        self.workspace = CpuWorkspace(Kernels.collect(functions.__getitem__))

    def measure(self, picture: Picture) -> Measurement:
        self._measured = picture, compute_value(picture)
        return measure_picture(*self._measured)

    def count_pairs(self, window: int) -> Array:
        return count_sampled_pairs(*self._measured, window)

    def sample_pairs(self, window: int) -> PairSample:
        return weigh_pairs(*sample_reflectance(*self._measured, window))

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        apply_tone_map(picture, tone_map, result)
