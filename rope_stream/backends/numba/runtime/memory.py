"""Moving lanes to and from arrays.

Nothing here checks bounds, and a negative column lies to the left of the row. Kernels work on whole
runs and read their neighbours, so their arrays need the margins that `make_padded` gives.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from rope_stream.backends.numba.runtime.jit import step
from rope_stream.backends.numba.runtime.lanes import (
    BLOCK,
    FLOAT,
    INDEX,
    LANES,
    RUN,
    fill,
    join,
    primitive,
    split,
    unpack,
)
from rope_stream.image.levels import Array

Row = Any
"""A pointer to the first sample of a row. It can be indexed."""
Rows = tuple[Row, Row, Row, Row]

CACHE_LINE = 64
MARGIN = 4 * LANES
"""Samples to spare on either side of a row."""


def make_padded(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros, with a margin on either side. The rows within them begin on a cache line."""
    (height, width), size = shape, np.dtype(dtype).itemsize
    # With an odd number of lines, consecutive rows do not compete for one set of the cache.
    stride = (-(-(width + 2 * MARGIN) * size // CACHE_LINE) | 1) * CACHE_LINE // size
    flat = np.zeros(height * stride + CACHE_LINE, dtype)
    start = -flat.ctypes.data % CACHE_LINE // size
    return flat[start : start + height * stride].reshape(height, stride)[:, : width + 2 * MARGIN]


def _declare_pointer(_typing: Any, array: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        is_float = array.dtype == types.float32
        item = FLOAT if is_float else ir.IntType(array.dtype.bitwidth)
        return builder.inttoptr(operands[1], item.as_pointer())

    return types.CPointer(array.dtype)(array, types.intp), generate


_pointer_into: Any = intrinsic(_declare_pointer)


@step
def row_of(plane: Array, y: int) -> Row:
    """Rows above and below the plane repeat its edge."""
    offset = min(max(y, 0), plane.shape[0] - 1) * plane.strides[0]
    return _pointer_into(plane, np.intp(plane.ctypes.data) + offset)


@step
def rows_of(plane: Array, y: int) -> Rows:
    """The rows of a block, from y down."""
    return row_of(plane, y), row_of(plane, y + 1), row_of(plane, y + 2), row_of(plane, y + 3)


def _locate(builder: Any, rows: Any, x: Any, count: int = LANES) -> list[Any]:
    pointers = [rows] if isinstance(rows.type, ir.PointerType) else unpack(builder, rows)
    return [
        builder.bitcast(builder.gep(row, [x]), ir.VectorType(row.type.pointee, count).as_pointer())
        for row in pointers
    ]


@primitive(lambda rows, x: RUN if isinstance(rows, types.CPointer) else BLOCK)
def load(builder: Any, rows: Any, x: Any) -> Any:
    """A run from a row, or a block from rows. Integers are taken as unsigned."""
    samples = join(builder, [builder.load(at, align=1) for at in _locate(builder, rows, x)])
    if samples.type.element == FLOAT:
        return samples
    count = samples.type.count
    widened = builder.zext(samples, ir.VectorType(INDEX, count))
    return builder.sitofp(widened, ir.VectorType(FLOAT, count))


@primitive(types.void)
def store(builder: Any, rows: Any, x: Any, lanes: Any) -> None:
    """For rows of integers the lanes are rounded down, and clipped to their range."""
    # Bottom first: where the last row of a plane stands in for those below it, its own run wins.
    for at, run in reversed([*zip(_locate(builder, rows, x), split(builder, lanes), strict=True)]):
        kind = at.type.pointee
        if kind.element != FLOAT:
            run = builder.fptosi(run, ir.VectorType(INDEX, LANES))
        if kind.element not in (FLOAT, INDEX):
            for test, bound in ((">", 0), ("<", (1 << kind.element.width) - 1)):
                limit = run.type([bound] * LANES)
                run = builder.select(builder.icmp_signed(test, run, limit), run, limit)
            run = builder.trunc(run, kind)
        builder.store(run, at, align=1)


@primitive(types.void)
def store_first_quarter(builder: Any, row: Any, x: Any, run: Any) -> None:
    [at] = _locate(builder, row, x, LANES // 4)
    builder.store(split(builder, run, LANES // 4)[0], at, align=1)


@primitive(types.CPointer(types.int32))
def as_indices(builder: Any, row: Any) -> Any:
    """A row of scratch memory, to hold integers."""
    return builder.bitcast(row, INDEX.as_pointer())


def _look_up(builder: Any, table: Any, indices: Any, x: Any, count: int) -> list[Any]:
    """Entry by entry, since the gather instruction is slower than that on many CPUs."""
    first = builder.gep(indices, [x])
    places = (builder.load(builder.gep(first, [INDEX(n)])) for n in range(LANES))
    wide = (builder.zext(place, ir.IntType(64)) for place in places)
    return [builder.load(_locate(builder, table, place, count)[0], align=1) for place in wide]


@primitive(RUN)
def look_up(builder: Any, table: Any, indices: Any, x: Any) -> Any:
    """table[index] for the run of a row of indices."""
    return join(builder, _look_up(builder, table, indices, x, 1))


@primitive(types.UniTuple(RUN, 4))
def look_up_four(builder: Any, table: Any, indices: Any, x: Any) -> Any:
    """The same for index, index + 1, index + 2 and index + 3."""
    found = _look_up(builder, table, indices, x, 4)
    a, b, c, d = (join(builder, found[n::4]) for n in range(4))

    def shuffle(left: Any, right: Any, pattern: tuple[int, ...]) -> Any:
        """Alike in each group of four, which CPUs do fastest. From 4 up, the right one is meant."""
        places = [start + n % 4 + n // 4 * LANES for start in range(0, LANES, 4) for n in pattern]
        return builder.shuffle_vector(left, right, ir.VectorType(INDEX, LANES)(places))

    runs = ir.ArrayType(a.type, 4)(None)
    for half, pattern in enumerate([(0, 4, 1, 5), (2, 6, 3, 7)]):
        left, right = shuffle(a, b, pattern), shuffle(c, d, pattern)
        runs = builder.insert_value(runs, shuffle(left, right, (0, 1, 4, 5)), 2 * half)
        runs = builder.insert_value(runs, shuffle(left, right, (2, 3, 6, 7)), 2 * half + 1)
    return runs


@step
def repeat_edges(row: Row, width: int) -> None:
    """Whatever writes a row of floats calls this, so that no reader has to mind its ends."""
    row[-1] = row[0]
    store(row, width, fill(row[width - 1]))
