"""The kernels' memory, which has margins, and the running of each kernel on bands of rows."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rope_stream.backends.numba import colour, planes, spatial, temporal
from rope_stream.backends.numba.runtime.cores import Band, Cores
from rope_stream.backends.numba.runtime.lanes import LANES
from rope_stream.backends.numba.runtime.memory import MARGIN, make_padded
from rope_stream.backends.workspace import CpuWorkspace, Kernel, Kernels, Shape
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

SCRATCH_ROWS = 6


class NumbaWorkspace(CpuWorkspace):
    def __init__(self, threads: int | None) -> None:
        functions = vars(planes) | vars(colour) | vars(temporal) | vars(spatial)
        self.launcher = launcher = Launcher(threads)
        super().__init__(Kernels.collect(lambda name: partial(launcher.run, functions[name])))
        self._padded: dict[str, Array] = {}

    def buffer(self, name: str, shape: Shape, dtype: DTypeLike = np.float32) -> Array:
        if name not in self._buffers or self._buffers[name].shape != shape:
            self._padded[name] = make_padded(shape, dtype)
            self._buffers[name] = self._padded[name][:, MARGIN:-MARGIN]
            self.launcher.reserve(shape[1])
        return self._buffers[name]

    def clear(self, array: Array) -> None:
        [name] = (name for name, own in self._buffers.items() if own is array)
        self._padded[name].fill(0)

    def place(self, picture: Picture) -> Picture:
        self.launcher.reserve(picture.luma.shape[1])
        if all(map(self.has_whole_runs, picture.planes)):
            return picture
        return replace(picture, planes=tuple(self.upload("picture", picture.planes)))

    def upload(self, name: str, arrays: Sequence[Array]) -> list[Array]:
        return [self._copy(f"{name} {n}", array) for n, array in enumerate(arrays)]

    def has_whole_runs(self, plane: Array) -> bool:
        """Whether kernels can work on a plane where it is, without passing the end of a row."""
        if plane.strides[1] != plane.itemsize:
            return False
        own = (padded.base for padded in self._padded.values())
        return plane.shape[1] % LANES == 0 or any(plane.base is base for base in own)

    def _copy(self, name: str, array: Array) -> Array:
        copy = self.buffer(name, array.shape, array.dtype)
        copy[...], padded = array, self._padded[name]
        padded[:, MARGIN - 1], padded[:, -MARGIN : LANES - MARGIN] = array[:, 0], array[:, -1:]
        return copy


class Launcher:
    def __init__(self, threads: int | None) -> None:
        self._cores = Cores(threads)
        self._own = threading.local()
        self._width = 0

    def reserve(self, width: int) -> None:
        """Make the scratch rows at least this wide."""
        self._width = max(self._width, width)

    def run(self, kernel: Kernel, *arguments: Any) -> None:
        """A kernel takes these arguments, scratch rows, and a band of its first argument's rows."""
        samples = max([value.size for value in arguments if type(value) is np.ndarray])
        bands = self._cores.split(len(arguments[0]), samples)
        if len(bands) == 1:
            self._run_band(kernel, arguments, bands[0])
        else:
            self._cores.run([partial(self._run_band, kernel, arguments, band) for band in bands])

    def _run_band(self, kernel: Kernel, arguments: tuple[Any, ...], band: Band) -> None:
        own = self._own
        if getattr(own, "width", -1) < self._width:
            own.width = self._width
            # Twice over, for a last box that is far from whole.
            own.scratch = make_padded((SCRATCH_ROWS, 2 * own.width), np.float32)[:, MARGIN:]
        kernel(*arguments, own.scratch, band)
