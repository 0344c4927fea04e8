"""A row of samples as one value, so that the kernels' hot loops are vector code by construction.

Numba has no such type, and widens its own arithmetic to 64 bits. Here each operation is one
instruction of LLVM, which fits it to the CPU. Lanes hold either uint16 words or float32.
`+ - * / min max` work on floats, and `<< >> min max` on words. A number stands for lanes of it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rope_stream.backends.numba.jit import FAST_MATH

Lanes = Any
Emit = Callable[[Any, Any, Any], Any]

LANES = 64
"""Several registers' worth, so that one's long chain of work fills the others' waits."""

WORD, INDEX, FLOAT = ir.IntType(16), ir.IntType(32), ir.FloatType()

HIGH_PRODUCTS = (("avx512bw", 32, "x86.avx512.pmulhu.w.512"), ("avx2", 16, "x86.avx2.pmulhu.w"))
"""Asked for by name, since LLVM widens so many lanes to 32 bits instead."""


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
    """The sum, or 65535."""
    return call(builder, f"uadd.sat.v{a.type.count}i16", a.type, a, b)


@_on_words
def minus(builder: Any, a: Any, b: Any) -> Any:
    """The difference, or 0."""
    return call(builder, f"usub.sat.v{a.type.count}i16", a.type, a, b)


@primitive
def share_of(_typing: Any, words: Any, shares: Any) -> Any:
    """words × shares / 65536, rounded down."""

    def generate(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        a, b = operands
        for feature, count, name in HIGH_PRODUCTS:
            if cpu_has(context, feature):
                pairs = zip(split(builder, a, count), split(builder, b, count), strict=True)
                return join(builder, [call(builder, name, own[0].type, *own) for own in pairs])
        wide = like(a, INDEX)
        product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
        return builder.trunc(builder.lshr(product, wide(16)), a.type)

    return words(words, shares), generate


@_on_words
def halfway(builder: Any, a: Any, b: Any) -> Any:
    """The mean, rounded up."""
    wide = like(a, INDEX)
    total = builder.add(builder.add(builder.zext(a, wide), builder.zext(b, wide)), wide(1))
    return builder.trunc(builder.lshr(total, wide(1)), a.type)


@primitive
def to_floats(_typing: Any, words: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        [value] = operands
        return builder.sitofp(builder.zext(value, like(value, INDEX)), like(value, FLOAT))

    return LanesType(types.float32, words.count)(words), generate


@primitive
def to_words(_typing: Any, floats: Any) -> Any:
    """Rounded down. They must lie from 0 to 65535."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        [value] = operands
        return builder.trunc(builder.fptosi(value, like(value, INDEX)), like(value, WORD))

    return LanesType(types.uint16, floats.count)(floats), generate


@primitive
def spread(_typing: Any, lanes: Any, times: Any, skipped: Any) -> Any:
    """The first lanes, each so many times over, less the first few of those."""
    places = [(n + skipped.literal_value) // times.literal_value for n in range(LANES)]

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return pick(builder, operands[0], places)

    return LanesType(lanes.element, LANES)(lanes, times, skipped), generate


@primitive
def add_groups(_typing: Any, floats: Any, size: Any) -> Any:
    """The sum of each run of 2, 4 or 8 lanes."""
    count = floats.count // size.literal_value

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        value = operands[0]
        while (length := value.type.count) > count:
            value = builder.fadd(*(pick(builder, value, [*range(n, length, 2)]) for n in (0, 1)))
        return value

    return LanesType(floats.element, count)(floats, size), generate


@primitive
def add_pairs(_typing: Any, words: Any) -> Any:
    """As floats. It is `add_groups` for two, without a shuffle."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        wide = ir.VectorType(INDEX, words.count // 2)
        both = builder.bitcast(operands[0], wide)
        total = builder.add(builder.and_(both, wide(0xFFFF)), builder.lshr(both, wide(16)))
        return builder.sitofp(total, like(total, FLOAT))

    return LanesType(types.float32, words.count // 2)(words), generate


@primitive
def are_zero(_typing: Any, words: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        [value] = operands
        return none_set(builder, builder.icmp_unsigned("!=", value, value.type(None)))

    return types.boolean(words), generate
