"""The denoiser's memory and kernels on the GPU. Its history never leaves the device."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import DTypeLike

from rope_stream.backends.cuda.gpu import Gpu, StagingBuffer
from rope_stream.backends.workspace import Kernels, Shape
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture, is_on_gpu


class GpuWorkspace:
    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self._outputs: dict[str, StagingBuffer] = {}
        self.kernels = Kernels.collect(lambda name: partial(self._launch, name))
        self.working, self.buffer = gpu.working, gpu.buffer
        self.clear, self.upload = gpu.clear, gpu.upload

    def _launch(self, name: str, out: Any, *arguments: Any) -> None:
        self._gpu.launch(name, out.shape, out, *arguments)

    def place(self, picture: Picture) -> Picture:
        if is_on_gpu(picture.luma):
            return picture
        return replace(picture, planes=tuple(self._gpu.upload("picture", picture.planes)))

    def outputs(self, name: str, shapes: Sequence[Shape], dtype: DTypeLike) -> list[Array]:
        self._outputs[name] = self._gpu.staging(name, shapes, dtype)
        return self._outputs[name].parts

    def fetch(self, name: str) -> list[Array]:
        return self._gpu.download(self._outputs[name])
