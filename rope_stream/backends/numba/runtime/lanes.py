"""A row of samples as one value, so that the kernels' hot loops are vector code by construction.

Numba has no such type, and widens its own arithmetic to 64 bits. Here each operation is one
instruction of LLVM, which fits it to the CPU. Lanes hold either uint16 words or float32.
`+ - * / min max` work on floats, and `<< >> min max` on words. A number stands for lanes of it.

Floats that stand for a row of words are dealt: the even samples come first, and then the odd ones.
That takes only a mask and a shift, where keeping their order takes shuffles, which are slower.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rope_stream.backends.numba.runtime.jit import FAST_MATH

Lanes = Any
Emit = Callable[[Any, Any, Any], Any]

LANES = 64
"""Samples in a vector. It spans several registers, so that their latencies overlap."""

WORD, INDEX, QUAD, FLOAT = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()


class LanesType(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"{element} x {count}")

    def in_llvm(self) -> Any:
        return ir.VectorType(FLOAT if self.element == types.float32 else WORD, self.count)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.in_llvm())  # type: ignore[no-untyped-call]


def primitive(define: Callable[..., Any]) -> Callable[..., Any]:
    """`define` gives a signature and its code, and can read the value of a constant argument."""
    made: Callable[..., Any] = intrinsic(prefer_literal=True)(define)
    return made


def like(value: Any, element: Any) -> Any:
    return ir.VectorType(element, value.type.count)


def pick(builder: Any, value: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(INDEX, len(places))(places))


def split(builder: Any, value: Any, count: int) -> list[Any]:
    starts = range(0, value.type.count, count)
    return [pick(builder, value, [*range(start, start + count)]) for start in starts]


def join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        count = 2 * parts[0].type.count
        places = ir.VectorType(INDEX, count)([*range(count)])
        parts = [builder.shuffle_vector(*parts[n : n + 2], places) for n in range(0, len(parts), 2)]
    return parts[0]


def dealt(count: int) -> list[int]:
    return [*range(0, count, 2), *range(1, count, 2)]


def widen(builder: Any, words: Any) -> list[Any]:
    """The even words and the odd ones, in 32 bits."""
    pairs = builder.bitcast(words, ir.VectorType(INDEX, words.type.count // 2))
    return [builder.and_(pairs, pairs.type(0xFFFF)), builder.lshr(pairs, pairs.type(16))]


def cpu_has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[-1].split(",")


def fill(builder: Any, number: Any, count: int) -> Any:
    alone = builder.insert_element(ir.VectorType(number.type, 1)(None), number, INDEX(0))
    return pick(builder, alone, [0] * count)


def none_set(builder: Any, flags: Any) -> Any:
    bits = ir.IntType(flags.type.count)
    return builder.icmp_unsigned("==", builder.bitcast(flags, bits), bits(0))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """One of LLVM's own functions, whose name ends in the type that it works on."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments)


def _define(function: Any, emit: Emit, on_words: Emit | None = None) -> None:
    @type_callable(function)
    def declare(_context: Any) -> Any:
        return lambda a, b: next((k for k in (a, b) if isinstance(k, LanesType)), None)

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        kind = signature.return_type
        a, b = (
            operand
            if isinstance(given, LanesType)
            else fill(builder, context.cast(builder, operand, given, kind.element), kind.count)
            for operand, given in zip(operands, signature.args, strict=True)
        )
        return (on_words if on_words and kind.element == types.uint16 else emit)(builder, a, b)

    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *pair)(generate)


def _arithmetic(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=sorted(FAST_MATH))


def _choice(test: str) -> tuple[Emit, Emit]:
    flags = sorted(FAST_MATH)
    return (
        lambda builder, a, b: builder.select(
            builder.fcmp_ordered(test, a, b, flags=flags), a, b, flags=flags
        ),
        lambda builder, a, b: builder.select(builder.icmp_unsigned(test, a, b), a, b),
    )


_define(operator.add, _arithmetic("fadd"))
_define(operator.sub, _arithmetic("fsub"))
_define(operator.mul, _arithmetic("fmul"))
_define(operator.truediv, _arithmetic("fdiv"))
_define(operator.lshift, lambda builder, a, b: builder.shl(a, b))
_define(operator.rshift, lambda builder, a, b: builder.lshr(a, b))
_define(min, *_choice("<"))
_define(max, *_choice(">"))


def _on_words(emit: Emit) -> Callable[[Lanes, Lanes], Lanes]:
    def name_it(a: Lanes, b: Lanes) -> Lanes:
        raise TypeError("Lanes exist only inside kernels.")

    _define(name_it, emit)
    return name_it


@_on_words
def plus(builder: Any, a: Any, b: Any) -> Any:
    """Saturating addition of 16-bit words."""
    return call(builder, f"uadd.sat.v{a.type.count}i16", a.type, a, b)


@_on_words
def minus(builder: Any, a: Any, b: Any) -> Any:
    """Saturating subtraction of 16-bit words."""
    return call(builder, f"usub.sat.v{a.type.count}i16", a.type, a, b)


@primitive
def to_floats(_typing: Any, words: Any) -> Any:
    """Convert 16-bit words to floats, with the even samples first."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        [value] = operands
        return builder.sitofp(join(builder, widen(builder, value)), like(value, FLOAT))

    return LanesType(types.float32, words.count)(words), generate


@primitive
def to_words(_typing: Any, floats: Any) -> Any:
    """Rounded down. They must be dealt, and lie from 0 to 65535."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        [value] = operands
        even, odd = split(builder, builder.fptosi(value, like(value, INDEX)), floats.count // 2)
        return builder.bitcast(builder.or_(even, builder.shl(odd, odd.type(16))), like(value, WORD))

    return LanesType(types.uint16, floats.count)(floats), generate


@primitive
def deal(_typing: Any, floats: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return pick(builder, operands[0], dealt(floats.count))

    return floats(floats), generate


@primitive
def spread(_typing: Any, lanes: Any, times: Any, skipped: Any) -> Any:
    """The first lanes, each so many times over, less the first few of those. Floats come dealt."""
    order = dealt(LANES) if lanes.element == types.float32 else range(LANES)
    places = [(n + skipped.literal_value) // times.literal_value for n in order]

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return pick(builder, operands[0], places)

    return LanesType(lanes.element, LANES)(lanes, times, skipped), generate


@primitive
def add_groups(_typing: Any, floats: Any, size: Any) -> Any:
    """From dealt floats, the sum of each run of 2, 4 or 8 samples, in order."""
    count = floats.count // size.literal_value

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        value = builder.fadd(*split(builder, operands[0], floats.count // 2))
        while (length := value.type.count) > count:
            value = builder.fadd(*(pick(builder, value, [*range(n, length, 2)]) for n in (0, 1)))
        return value

    return LanesType(floats.element, count)(floats, size), generate


@primitive
def add_pairs(_typing: Any, words: Any) -> Any:
    """As floats in order. It is `add_groups` for two, with half the conversions."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        total = builder.add(*widen(builder, operands[0]))
        return builder.sitofp(total, like(total, FLOAT))

    return LanesType(types.float32, words.count // 2)(words), generate


@primitive
def are_zero(_typing: Any, words: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        quads = builder.bitcast(operands[0], ir.VectorType(QUAD, words.count // 4))
        either = call(builder, f"vector.reduce.or.v{quads.type.count}i64", QUAD, quads)
        return builder.icmp_unsigned("==", either, QUAD(0))

    return types.boolean(words), generate
