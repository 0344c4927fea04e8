"""The GPU back end. A picture goes up once and its result comes down once, if either must."""

from dataclasses import replace

from rope_stream.backends.constants import DITHER_SIDE, rounding_offsets
from rope_stream.backends.cuda.arguments import describe_picture
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.cuda.images import GpuImages
from rope_stream.backends.cuda.measure import count_sampled_pairs, measure_picture, sample_pairs
from rope_stream.backends.cuda.workspace import GpuWorkspace
from rope_stream.backends.interface import Measurement, PairSample, ToneMap
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture, is_on_gpu


class CudaBackend:
    def __init__(self) -> None:
        self._gpu = Gpu()
        self.images = GpuImages(self._gpu)
        self.workspace = GpuWorkspace(self._gpu)
        self._measured: tuple[Picture, Picture] | None = None

    def measure(self, picture: Picture) -> Measurement:
        with self._gpu.working():
            self._measured = picture, self._on_gpu(picture)
            self._sampled = self._measured[1]
            return measure_picture(self._gpu, self._sampled)

    def count_pairs(self, window: int) -> Array:
        with self._gpu.working():
            return count_sampled_pairs(self._gpu, self._sampled, window)

    def sample_pairs(self, window: int) -> PairSample:
        with self._gpu.working():
            return sample_pairs(self._gpu, self._sampled, window)

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        gpu, measured = self._gpu, self._measured
        with gpu.working():
            source = measured[1] if measured and measured[0] is picture else self._on_gpu(picture)
            self._measured = None
            if is_on_gpu(result.luma):
                self._amplify(source, tone_map, result)
                return
            staging = gpu.staging("result", [p.shape for p in result.planes], result.luma.dtype)
            self._amplify(source, tone_map, replace(result, planes=tuple(staging.parts)))
            result.copy_from(replace(result, planes=tuple(gpu.download(staging))))

    def _on_gpu(self, picture: Picture) -> Picture:
        self._measured = None
        return self.workspace.place(picture)

    def _amplify(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        gpu, shift = self._gpu, result.encoding.shift
        [gain_lut] = gpu.upload("gain_lut", [tone_map.gain_lut.ravel()])
        pattern = rounding_offsets(tone_map.dither, DITHER_SIDE)
        [offsets] = gpu.tables("offsets", tone_map.dither, pattern)
        grid = tone_map.gain_lut.shape[:-1] or (0, 0)
        tone = (describe_picture(picture), gain_lut, tone_map.shift, *grid)
        gpu.launch("amplify_luma", result.luma.shape, *tone, offsets, result.luma, shift)
        if picture.chroma:
            gpu.launch("amplify_chroma", result.planes[1].shape, *tone, *result.chroma, shift)
