"""All that calls CuPy once the GPU is chosen: memory, transfers and launches, on one stream."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from rope_stream.backends.cuda.arguments import to_argument
from rope_stream.backends.cuda.program import (
    BLOCK_HEIGHT,
    NARROW_SAMPLE_BITS,
    TILE,
    compile_options,
    read_source,
)
from rope_stream.core.errors import BackendError, GpuMemoryError, InputError, first_line
from rope_stream.image.levels import Array

Shape = tuple[int, ...]

OUT_OF_MEMORY = 2
"""The status in both the runtime's and the driver's errors."""


@functools.cache
def _program(cupy: Any, sample_bits: int) -> Any:
    return cupy.RawModule(code=read_source(), options=compile_options(sample_bits))


class StagingBuffer(NamedTuple):
    """Pinned host memory and matching device memory, split into arrays that transfer together."""

    pinned: Array
    device: Any
    host_parts: list[Array]
    parts: list[Any]


class Launch(NamedTuple):
    """A kernel with its arguments as CuPy takes them. It does not keep their memory alive."""

    name: str
    grid: tuple[int]
    block: tuple[int, int]
    arguments: tuple[object, ...]

    def on(self, *first: Any) -> "Launch":
        """With these before the rest: pictures, which are elsewhere in each frame."""
        return Launch(self.name, self.grid, self.block, first + self.arguments)


def split(flat: Any, shapes: Sequence[Shape]) -> list[Any]:
    ends = [0, *itertools.accumulate(map(math.prod, shapes))]
    return [flat[ends[n] : ends[n + 1]].reshape(shape) for n, shape in enumerate(shapes)]


def view_nv12(capsules: Sequence[Any]) -> tuple[Any, ...]:
    """Y, U and V as CuPy arrays, from DLPack capsules of luma and of chroma in pairs."""
    import cupy

    luma, pairs = map(cupy.from_dlpack, capsules)
    return luma, pairs[..., 0], pairs[..., 1]


class Gpu:
    """One CUDA stream. Work is only queued until `wait` returns. Call methods inside `working`."""

    def __init__(self) -> None:
        import cupy

        self._cupy = cupy
        with self._translating_errors():
            self._device = cupy.cuda.Device()
            # A plain stream would take turns with whatever the caller runs on the default one.
            self._stream = cupy.cuda.Stream(non_blocking=True)
            # Waiting for the stream itself spins, and so burns a core. Waiting for this sleeps.
            self._finished = cupy.cuda.Event(block=True, disable_timing=True)
        self._kernels: dict[str, Any] = {}
        self._buffers: dict[str, Any] = {}
        self._memory: dict[str, tuple[Array, Any]] = {}
        self._staging: dict[str, tuple[object, StagingBuffer]] = {}
        self._tables: dict[str, tuple[object, list[Any]]] = {}
        self._in_flight: set[int] = set()
        """The pinned memory that a queued transfer uses, by its identity."""
        self.sample_bits = NARROW_SAMPLE_BITS
        """Of the denoiser's pyramids. Set it before their first launch."""

    @contextmanager
    def working(self) -> Iterator[None]:
        with self._translating_errors(), self._device, self._stream:
            yield

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        cuda = self._cupy.cuda
        full = cuda.memory.OutOfMemoryError
        try:
            yield
        except (full, cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if isinstance(error, full) or error.status == OUT_OF_MEMORY:
                raise GpuMemoryError(
                    "The GPU is out of memory. Close what else uses it, or use --backend numba."
                ) from error
            raise BackendError(
                f"The GPU failed ({first_line(error)}). Use --backend numba."
            ) from error

    def copy_for_caller(self, array: Any) -> Any:
        """Copy an array on the caller's stream, and make ours wait for it.

        Call outside `working`.
        """
        if array.device.id != self._device.id:
            raise InputError(
                f"The array is on GPU {array.device.id} and the enhancer on {self._device.id}. "
                "Use one enhancer for each GPU, inside `with array.device`."
            )
        with self._translating_errors(), self._device:
            copy = array.copy()
        self.follow_caller()
        return copy

    def follow_caller(self) -> None:
        """Make our stream wait for the caller's. NVDEC fills its frames on the default one.

        Call outside `working`.
        """
        with self._translating_errors(), self._device:
            self._stream.wait_event(self._cupy.cuda.get_current_stream().record())

    @staticmethod
    def prepare(name: str, shape: Shape, *arguments: Any) -> Launch:
        """With a thread for each item of `shape`."""
        height, width = shape
        block_height = BLOCK_HEIGHT if height > 1 else 1
        blocks = -(-height // block_height) * -(-width // TILE)
        return Launch(name, (blocks,), (TILE, block_height), (*map(to_argument, arguments),))

    def run(self, launch: Launch) -> None:
        name, grid, block, arguments = launch
        if name not in self._kernels:
            self._kernels[name] = _program(self._cupy, self.sample_bits).get_function(name)
        if grid[0]:
            self._kernels[name](grid, block, arguments)

    def launch(self, name: str, shape: Shape, *arguments: Any) -> None:
        """For a kernel that most frames do without."""
        self.run(self.prepare(name, shape, *arguments))

    def wait(self) -> None:
        """The one place that blocks. CuPy lets other threads decode and encode meanwhile."""
        self._stream.record(self._finished).synchronize()
        self._in_flight.clear()

    def find_free_bytes(self) -> int:
        return int(self._cupy.cuda.runtime.memGetInfo()[0])

    def read(self, staging: StagingBuffer) -> list[Array]:
        """Its parts on the host, once no transfer uses them. It may be called outside `working`."""
        if id(staging.pinned.base) in self._in_flight:
            with self.working():
                self.wait()
        return staging.host_parts

    def zeros(self, shape: Shape, dtype: DTypeLike) -> Any:
        return self._cupy.zeros(shape, dtype)

    def clear(self, array: Any) -> None:
        array.data.memset_async(0, array.nbytes, self._stream)

    def buffer(self, name: str, shape: Shape, dtype: DTypeLike = np.float32) -> Any:
        """Device memory that starts at zero, and lasts while its shape stays the same."""
        if name not in self._buffers or self._buffers[name].shape != shape:
            if name in self._buffers:  # Queued work may still use the old one.
                self.wait()
            self._buffers[name] = self.zeros(shape, dtype)
        return self._buffers[name]

    def staging(self, name: str, shapes: Sequence[Shape], dtype: DTypeLike) -> StagingBuffer:
        if name not in self._staging or self._staging[name][0] != shapes:
            if name in self._staging:
                self.wait()
            size = sum(map(math.prod, shapes))
            # Kept when a picture shrinks, as it does when bars appear, since pinning is slow.
            if name not in self._memory or self._memory[name][0].size < size:
                self._memory[name] = self._allocate_pair(max(size, 1), np.dtype(dtype))
            pinned, device = (memory[:size] for memory in self._memory[name])
            host_parts, parts = split(pinned, shapes), split(device, shapes)
            self._staging[name] = shapes, StagingBuffer(pinned, device, host_parts, parts)
        return self._staging[name][1]

    def pin(self, size: int) -> Any:
        """That many bytes of the host's memory, which a transfer can use with no copy."""
        return self._cupy.cuda.alloc_pinned_memory(size)

    def _allocate_pair(self, size: int, dtype: np.dtype[Any]) -> tuple[Array, Any]:
        pinned = self.pin(size * dtype.itemsize)
        return np.frombuffer(pinned, dtype, size), self._cupy.empty((size,), dtype)

    def upload(self, name: str, arrays: Sequence[Array]) -> list[Any]:
        """Copies of arrays of one type, in one transfer. They last until the name is used again."""
        staging = self.staging(name, [array.shape for array in arrays], arrays[0].dtype)
        for staged, array in zip(self.read(staging), arrays, strict=True):
            staged[...] = array
        staging.device.set(staging.pinned, self._stream)
        self._in_flight.add(id(staging.pinned.base))
        return staging.parts

    def tables(self, name: str, key: object, *arrays: Array) -> list[Any]:
        """As `upload`, for arrays that stay the same for as long as `key` does."""
        if name not in self._tables or self._tables[name][0] != key:
            self._tables[name] = key, self.upload(name, arrays)
        return self._tables[name][1]

    def send_down(self, staging: StagingBuffer) -> None:
        """Queue the transfer to the host."""
        staging.device.get(self._stream, out=staging.pinned, blocking=False)
        self._in_flight.add(id(staging.pinned.base))

    def download(self, staging: StagingBuffer) -> list[Array]:
        """Transfer to the host and wait. The arrays are valid until the buffer is used again."""
        self.send_down(staging)
        return self.read(staging)
