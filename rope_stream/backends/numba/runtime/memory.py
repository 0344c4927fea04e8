"""Loops over arrays, and moving lanes to and from them, while a kernel is compiled.

Nothing here checks a column. Kernels work on whole runs of samples and read their neighbours, so
their arrays need the margins that `make_padded` gives.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import DTypeLike

from rope_stream.backends.numba.runtime.lanes import (
    INDEX,
    Lanes,
    call_intrinsic,
    compilation,
    fill,
    join,
    llvm_type,
    shuffle,
)
from rope_stream.image.levels import Array

CACHE_LINE = 64
WHOLE_RUN = 64
"""The most samples that a kernel takes at once."""
MARGIN = 2 * WHOLE_RUN
"""Samples to spare after each row, which also lie before the next."""
FLOATS = {float, np.float32, np.float64}


class Arena:
    """Hands out zeros from a few large arrays, since only for those does NumPy get huge pages."""

    def __init__(self, block_bytes: int) -> None:
        self._block_bytes, self._rest = block_bytes, memoryview(b"")

    def zeros(self, count: int, dtype: DTypeLike) -> Array:
        size = -(-count * np.dtype(dtype).itemsize // CACHE_LINE) * CACHE_LINE
        if size > len(self._rest):
            self._rest = np.zeros(max(size, self._block_bytes), np.uint8).data
        own, self._rest = self._rest[:size], self._rest[size:]
        return np.frombuffer(own, dtype)


def make_padded(
    shape: tuple[int, ...], dtype: DTypeLike, zeros: Callable[[int, DTypeLike], Array] = np.zeros
) -> Array:
    """Zeros, with a margin on either side of each row. Rows begin on a cache line."""
    *rows, width = shape
    size = np.dtype(dtype).itemsize
    # With an odd number of lines, consecutive rows do not compete for one set of the cache.
    stride = (-(-(width + MARGIN) * size // CACHE_LINE) | 1) * CACHE_LINE // size
    flat = zeros(math.prod(rows) * stride + 2 * MARGIN, dtype)
    start = MARGIN + -flat.ctypes.data % CACHE_LINE // size
    return flat[start : start + math.prod(rows) * stride].reshape(*rows, stride)[..., :width]


def _index(number: Any) -> Any:
    return fill(number, np.int64, None).value


def loop(start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
    """As `range`, but the loop is the kernel's: its body is traced once."""
    bounds = map(_index, (start, stop, step))
    with cgutils.for_range_slice(compilation.get().builder, *bounds) as (index, _):
        yield Lanes(index, np.int64)


def when(condition: Any) -> AbstractContextManager[None]:
    """The kernel's `if`."""
    block: AbstractContextManager[None] = compilation.get().builder.if_then(condition.value)
    return block


@dataclass(frozen=True)
class Run:
    """Consecutive columns. `* n` and `// n` give the same place in a wider or narrower plane."""

    start: Any
    count: int

    def __add__(self, columns: Any) -> "Run":
        return Run(self.start + columns, self.count)

    def __sub__(self, columns: int) -> "Run":
        return self + -columns

    def __mul__(self, factor: int) -> "Run":
        return Run(self.start * factor, self.count * factor)

    def __floordiv__(self, factor: int) -> "Run":
        return Run(self.start >> factor.bit_length() - 1, self.count // factor)


def runs(width: Any, count: int) -> Iterator[Run]:
    for start in loop(0, width, count):
        yield Run(start, count)


@dataclass(frozen=True)
class Grid:
    """An array, as a kernel sees it. Beyond its first and last rows, those rows repeat.

    The last index is a column, for one number, or a `Run`, for lanes. Columns must be adjacent in
    memory.
    """

    address: Any
    dtype: np.dtype[Any]
    shape: Sequence[Any]
    strides: Sequence[Any]
    is_clamped: bool = True

    @property
    def height(self) -> Any:
        return self.shape[-2]

    @property
    def width(self) -> Any:
        return self.shape[-1]

    def _narrow(self, indices: Sequence[Any]) -> "Grid":
        address, axes = self.address, len(indices)
        for index, size, stride in zip(indices, self.shape, self.strides, strict=False):
            offset = stride * (
                np.maximum(np.minimum(size - 1, index), 0) if self.is_clamped else index
            )
            address = compilation.get().builder.gep(address, [offset.value])
        return replace(self, address=address, shape=self.shape[axes:], strides=self.strides[axes:])

    def _locate(self, indices: Sequence[Any]) -> tuple[Any, int | None]:
        *rows, x = indices
        start, count = (x.start, x.count) if isinstance(x, Run) else (x, None)
        builder, offset = compilation.get().builder, _index(start * self.dtype.itemsize)
        address = builder.gep(self._narrow(rows).address, [offset])
        return builder.bitcast(address, llvm_type(self.dtype, count).as_pointer()), count

    def __getitem__(self, key: Any) -> Any:
        indices = key if isinstance(key, tuple) else (key,)
        if len(indices) < len(self.shape):
            return self._narrow(indices)
        return Lanes(compilation.get().builder.load(self._locate(indices)[0], align=1), self.dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        address, count = self._locate(key if isinstance(key, tuple) else (key,))
        compilation.get().builder.store(fill(value, self.dtype, count).value, address, align=1)

    def prefetch(self, *indices: Any) -> None:
        """Start to bring that place into the second cache. It need not lie in the array."""
        address = self.unclamped()._locate(indices)[0]
        pointer = compilation.get().builder.bitcast(address, ir.IntType(8).as_pointer())
        call_intrinsic("prefetch.p0", ir.VoidType(), pointer, *map(INDEX, (0, 2, 1)))

    def unclamped(self) -> "Grid":
        """For rows that are known to exist."""
        return replace(self, is_clamped=False)

    def numbers(self, count: int) -> list[Lanes]:
        """The first items of a row."""
        return [self[n] for n in range(count)]

    def read_fields(self, kind: Any) -> Any:
        """The first items of a row, as that named tuple."""
        return kind(*self.numbers(len(kind._fields)))

    def repeat_edges(self, width: Any, count: int = 1) -> None:
        """Of a row, into that many samples of either margin."""
        self[Run(-count, count)], self[Run(width, count)] = self[0], self[width - 1]

    def take(self, indices: Lanes, count: int = 1) -> Lanes:
        """That many samples of a row at each index. The gather instruction is often slower."""
        return join([self[Run(index, count)] for index in indices.items()])

    def gather_four(self, indices: Sequence[Lanes]) -> list[Lanes]:
        """The same for index, index + 1, index + 2 and index + 3."""
        found, count = [self[Run(index, 4)] for index in indices], len(indices)

        def weave(left: Lanes, right: Lanes, pattern: tuple[int, ...]) -> Lanes:
            """Alike in each four lanes, which CPUs do fastest. From 4 up, `right` is meant."""
            starts = range(0, count, 4)
            return shuffle(
                left, right, (s + n % 4 + n // 4 * count for s in starts for n in pattern)
            )

        a, b, c, d = (join(found[n::4]) for n in range(4))
        halves = [(weave(a, b, p), weave(c, d, p)) for p in ((0, 4, 1, 5), (2, 6, 3, 7))]
        return [weave(*half, p) for half in halves for p in ((0, 1, 4, 5), (2, 3, 6, 7))]


@dataclass(frozen=True)
class Strips:
    """Several rows of scratch memory, woven run by run so that one register points to them all."""

    memory: Grid
    """The first of the rows that they take up."""
    count: int

    def _locate(self, row: int, x: Run) -> Run:
        return Run(x.start * self.count + row * x.count, x.count)

    def read(self, x: Run) -> list[Any]:
        return [self.memory[self._locate(row, x)] for row in range(self.count)]

    def write(self, x: Run, rows: Iterable[Any]) -> None:
        for row, lanes in enumerate(rows):
            self.memory[self._locate(row, x)] = lanes


class Span(NamedTuple):
    """A thread's scratch memory, and its share of the rows."""

    samples: Grid
    floats: Grid
    integers: Grid
    """One row."""
    first: Any
    end: Any

    def rows(self) -> Iterator[Any]:
        return loop(self.first, self.end)


class Packed:
    """Operands that are packed only once. Among others, it stands for all of them."""

    def __init__(self, *operands: Any) -> None:
        self.words: list[float] = []
        self.kinds = pack(operands, self.words)
        self._operands = operands  # The words hold only their addresses.


def pack(operands: tuple[Any, ...], words: list[float]) -> tuple[object, ...]:
    """Append the numbers that describe a kernel's operands, and return their kinds.

    An operand is an array, a number, None, or a tuple of those. A named tuple keeps its type.
    Each word is to be stored as a double, which holds an address exactly.
    """
    kinds: list[object] = []
    for operand in operands:
        kind = type(operand)
        if kind is np.ndarray:
            words += operand.ctypes.data, *operand.shape, *operand.strides
            kinds.append(operand.dtype.char * operand.ndim)
        elif kind in FLOATS:
            words.append(operand)
            kinds.append(float)
        elif kind is Packed:
            words += operand.words
            kinds += operand.kinds
        elif isinstance(operand, tuple):
            kinds.append(pack(operand, words))
        elif operand is None:
            kinds.append(None)
        else:
            words.append(operand)
            kinds.append(int)
    return tuple.__new__(type(operands), kinds)


def _point_to(address: Any) -> Any:
    return compilation.get().builder.inttoptr(address.value, ir.IntType(8).as_pointer())


def read_words(address: Lanes) -> Iterator[Any]:
    row = Grid(_point_to(address), np.dtype(np.float64), [None], [None])
    return (row[n] for n in itertools.count())


def unpack(kind: Any, words: Iterator[Any]) -> Any:
    """The way back from `pack`, in a kernel."""
    if isinstance(kind, str):
        axes = len(kind)
        address, *sizes = (unpack(int, words) for _ in range(1 + 2 * axes))
        return Grid(_point_to(address), np.dtype(kind[0]), sizes[:axes], sizes[axes:])
    if isinstance(kind, tuple):
        return tuple.__new__(type(kind), [unpack(part, words) for part in kind])
    return kind and next(words).astype(np.float32 if kind is float else np.int64)
