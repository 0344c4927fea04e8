"""Looking lanes of words up in a table of floats, which come dealt."""

from typing import Any

from numba.core import cgutils, types

from rope_stream.backends.numba.runtime.grids import as_lanes, keep_in_memory, put_aside
from rope_stream.backends.numba.runtime.lanes import (
    FLOAT,
    INDEX,
    WORD,
    LanesType,
    call,
    cpu_has,
    dealt,
    fill,
    join,
    like,
    none_set,
    primitive,
    split,
    widen,
)

REGISTER = 16
WINDOW = 4 * REGISTER
"""The entries that AVX-512 can choose among without going to memory."""


def _one_by_one(builder: Any, table: Any, words: Any) -> Any:
    """The gather instruction is slower than this on many CPUs."""
    found, count = like(words, FLOAT)(None), words.type.count
    indices = put_aside(builder, words)
    # Else each index is pulled out of its register, at twice the cost.
    keep_in_memory(builder, indices)
    for lane, n in enumerate(dealt(count)):
        index = builder.zext(builder.load(builder.gep(indices, [INDEX(n)])), INDEX)
        entry = builder.load(builder.gep(table, [index]))
        found = builder.insert_element(found, entry, INDEX(lane))
    return found


def _from_window(builder: Any, first: Any, offsets: Any) -> Any:
    registers = as_lanes(builder, first, REGISTER)
    a, b, c, d = (builder.load(builder.gep(registers, [INDEX(n)]), align=1) for n in range(4))
    parts = []
    for own in split(builder, join(builder, widen(builder, offsets)), REGISTER):
        low, high = (
            call(builder, "x86.avx512.vpermi2var.ps.512", a.type, left, own, right)
            for left, right in ((a, b), (c, d))
        )
        is_low = builder.icmp_unsigned("<", own, own.type(WINDOW // 2))
        parts.append(builder.select(is_low, low, high))
    return join(builder, parts)


@primitive
def look_up(_typing: Any, table: Any, words: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        data = context.make_array(table)(context, builder, operands[0]).data
        return _one_by_one(builder, data, operands[1])

    return LanesType(types.float32, words.count)(table, words), generate


@primitive
def look_up_alike(_typing: Any, table: Any, words: Any) -> Any:
    """The same, and faster where the words lie within a window. The table must hold one."""

    def generate(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        array, indices = context.make_array(table)(context, builder, operands[0]), operands[1]
        if not cpu_has(context, "avx512f"):
            return _one_by_one(builder, array.data, indices)
        middle = builder.extract_element(indices, INDEX(words.count // 2))
        start = call(builder, "usub.sat.i16", WORD, middle, WORD(WINDOW // 2))
        latest = builder.trunc(builder.sub(array.nitems, array.nitems.type(WINDOW)), WORD)
        start = builder.select(builder.icmp_unsigned("<", start, latest), start, latest)
        offsets = builder.sub(indices, fill(builder, start, words.count))
        is_near = none_set(builder, builder.icmp_unsigned(">=", offsets, offsets.type(WINDOW)))
        result = cgutils.alloca_once(builder, like(indices, FLOAT))
        with builder.if_else(is_near) as (near, scattered):
            with near:
                first = builder.gep(array.data, [builder.zext(start, INDEX)])
                builder.store(_from_window(builder, first, offsets), result)
            with scattered:
                builder.store(_one_by_one(builder, array.data, indices), result)
        return builder.load(result)

    return LanesType(types.float32, words.count)(table, words), generate
