"""Moving lanes to and from 2D arrays.

`load` and `store` check nothing and take no negative index to mean the end, so they are for the
arrays that `make_grid` pads. A frame's own planes are reached with `read` and `write`,
which hold even bytes as words.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import DTypeLike

from rope_stream.backends.numba.runtime.lanes import INDEX, LANES, LanesType, call, fill, primitive
from rope_stream.image.levels import Array

CACHE_LINE = 64
MARGIN = LANES
"""Items to spare on either side of a row. They fill whole cache lines."""
BYTE = ir.IntType(8)


def make_grid(height: int, width: int, dtype: DTypeLike) -> Array:
    """Zeros, with rows that begin on a cache line. It is wider than asked, by both margins."""
    stride, size = -(-width // MARGIN) * MARGIN + 2 * MARGIN, np.dtype(dtype).itemsize
    flat = np.zeros(height * stride + MARGIN + CACHE_LINE, dtype)
    start = MARGIN + -flat.ctypes.data % CACHE_LINE // size
    return flat[start : start + height * stride].reshape(height, stride)


def _locate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    """The address of grid[y, x], from the first three operands."""
    grid = context.make_array(signature.args[0])(context, builder, operands[0])
    y, x = (context.cast(builder, operands[n], signature.args[n], types.intp) for n in (1, 2))
    row = cgutils.pointer_add(
        builder, grid.data, builder.mul(y, builder.extract_value(grid.strides, 0))
    )
    return builder.gep(row, [x])


def as_lanes(builder: Any, address: Any, count: int) -> Any:
    return builder.bitcast(address, ir.VectorType(address.type.pointee, count).as_pointer())


def keep_in_memory(builder: Any, address: Any) -> None:
    """A compiler barrier: LLVM must assume that memory at the address is read and written."""
    builder.asm(ir.FunctionType(ir.VoidType(), [address.type]), "", "r,~{memory}", [address], True)


@primitive
def load(_typing: Any, grid: Any, y: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address = _locate(context, builder, signature, operands)
        return builder.load(as_lanes(builder, address, LANES), align=1)

    return LanesType(grid.dtype, LANES)(grid, y, x), generate


@primitive
def store(_typing: Any, grid: Any, y: Any, x: Any, value: Any) -> Any:
    """Lanes, or one number."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        address = _locate(context, builder, signature, operands)
        builder.store(operands[3], builder.bitcast(address, operands[3].type.as_pointer()), align=1)

    return (
        (types.void(grid, y, x, value), generate)
        if getattr(value, "element", value) == grid.dtype
        else None
    )


def put_aside(builder: Any, samples: Any) -> Any:
    """The address of a copy on the stack."""
    first = cgutils.alloca_once(builder, samples.type.element, samples.type.count)
    builder.store(samples, as_lanes(builder, first, samples.type.count), align=1)
    return first


def _copy(builder: Any, target: Any, source: Any, count: Any) -> None:
    """For a row's end. Before AVX-512, masking bytes would take a branch for each."""
    cgutils.raw_memcpy(builder, target, source, count, source.type.pointee.width // 8)


@primitive
def read(_typing: Any, plane: Any, y: Any, x: Any, width: Any, count: Any) -> Any:
    """`count` samples as words, of which those beyond the width repeat the last."""
    kind = LanesType(types.uint16, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        first = _locate(context, builder, signature, operands)
        address, left = as_lanes(builder, first, kind.count), builder.sub(operands[3], operands[2])
        samples = cgutils.alloca_once(builder, address.type.pointee)
        is_whole = builder.icmp_signed(">=", left, left.type(kind.count))
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(address, align=1), samples)
            with partial:
                last = builder.load(builder.gep(first, [builder.sub(left, left.type(1))]))
                padded = put_aside(builder, fill(builder, last, kind.count))
                _copy(builder, padded, first, left)
                builder.store(builder.load(as_lanes(builder, padded, kind.count), align=1), samples)
        return builder.zext(builder.load(samples), kind.in_llvm())

    return kind(plane, y, types.intp, types.intp, count), generate


@primitive
def write(_typing: Any, plane: Any, y: Any, x: Any, width: Any, words: Any) -> Any:
    """Those of the words that lie within the width."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        first = _locate(context, builder, signature, operands)
        address = as_lanes(builder, first, words.count)
        samples = builder.trunc(operands[4], address.type.pointee)
        left = builder.sub(operands[3], operands[2])
        is_whole = builder.icmp_signed(">=", left, left.type(words.count))
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(samples, address, align=1)
            with partial:
                _copy(builder, first, put_aside(builder, samples), left)

    return types.void(plane, y, types.intp, types.intp, words), generate


@primitive
def prefetch(_typing: Any, grid: Any, y: Any, x: Any) -> Any:
    """Prefetch what `load` would read. The address may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        first = builder.bitcast(_locate(context, builder, signature, operands), BYTE.as_pointer())
        reading, into_second_cache, of_data = INDEX(0), INDEX(2), INDEX(1)
        for offset in range(0, LANES * grid.dtype.bitwidth // 8, CACHE_LINE):
            line = builder.gep(first, [INDEX(offset)])
            call(builder, "prefetch.p0", ir.VoidType(), line, reading, into_second_cache, of_data)

    return types.void(grid, y, x), generate


@primitive
def align_stack(_typing: Any) -> Any:
    """Align the calling kernel's stack, so that spilled vectors do not straddle cache lines."""

    def generate(_context: Any, builder: Any, _signature: Any, _operands: Any) -> None:
        anchor = cgutils.alloca_once(builder, BYTE)
        anchor.align = CACHE_LINE
        keep_in_memory(builder, anchor)

    return types.void(), generate
