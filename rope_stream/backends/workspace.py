"""What denoising and colour need of a back end: memory, and kernels that pass over planes."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

Shape = tuple[int, ...]
Kernel = Callable[..., None]


class Kernels(NamedTuple):
    """Each fills its first argument. The functions in `backends.numpy` define them."""

    average_boxes: Kernel
    count_uneven: Kernel
    downsample: Kernel
    warp_blocks: Kernel
    copy_blocks: Kernel
    sample_cells: Kernel
    downsample_residual: Kernel
    measure_band: Kernel
    measure_finest_band: Kernel
    update_kalman_gain: Kernel
    blend_band: Kernel
    blend_finest_band: Kernel
    measure_subbands: Kernel
    find_subband_gains: Kernel
    shrink_subbands: Kernel
    measure_guided: Kernel
    find_guided_gains: Kernel
    shrink_guided: Kernel
    fade_chroma: Kernel

    @classmethod
    def collect(cls, find: Callable[[str], Kernel]) -> "Kernels":
        return cls(*map(find, cls._fields))


class Workspace(Protocol):
    """Where a back end works. Call its other methods and its kernels inside `working`."""

    @property
    def kernels(self) -> Kernels: ...

    def working(self) -> AbstractContextManager[None]: ...

    def buffer(self, name: str, shape: Shape, dtype: DTypeLike = np.float32) -> Array:
        """Memory that starts at zero, and lasts while its shape stays the same."""

    def clear(self, array: Array) -> None: ...

    def place(self, picture: Picture) -> Picture:
        """The picture where the kernels can read it."""

    def upload(self, name: str, arrays: Sequence[Array]) -> list[Array]:
        """Arrays of one type where the kernels can read them, until the name is used again."""

    def outputs(self, name: str, shapes: Sequence[Shape], dtype: DTypeLike) -> list[Array]:
        """Buffers for kernels to fill, and for `fetch` to bring back together."""

    def fetch(self, name: str) -> list[Array]:
        """Those buffers as NumPy arrays, which last until the name is used again."""


class CpuWorkspace:
    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels
        self._buffers: dict[str, Array] = {}
        self._outputs: dict[str, list[Array]] = {}

    def working(self) -> AbstractContextManager[None]:
        return nullcontext()

    def buffer(self, name: str, shape: Shape, dtype: DTypeLike = np.float32) -> Array:
        if name not in self._buffers or self._buffers[name].shape != shape:
            self._buffers[name] = np.zeros(shape, dtype)
        return self._buffers[name]

    def clear(self, array: Array) -> None:
        array.fill(0)

    def place(self, picture: Picture) -> Picture:
        return picture

    def upload(self, name: str, arrays: Sequence[Array]) -> list[Array]:
        return [np.ascontiguousarray(array) for array in arrays]

    def outputs(self, name: str, shapes: Sequence[Shape], dtype: DTypeLike) -> list[Array]:
        self._outputs[name] = [self.buffer(f"{name} {n}", s, dtype) for n, s in enumerate(shapes)]
        return self._outputs[name]

    def fetch(self, name: str) -> list[Array]:
        return self._outputs[name]
