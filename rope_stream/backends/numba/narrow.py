"""Arithmetic that stays in 16 bits, so that a vector holds twice as many samples as in floats.

Numba's own operators widen to 64 bits, and LLVM cannot always narrow them again.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

WORD, DOUBLE_WORD = ir.IntType(16), ir.IntType(32)


def _operator(emit: Callable[[Any, Any, Any], Any]) -> Callable[[int, int], int]:
    """Both operands are cut to uint16, which is also the result's type."""

    def define(_typing_context: Any, _a: Any, _b: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
            return emit(builder, *operands)

        return numba.uint16(numba.uint16, numba.uint16), generate

    return cast(Callable[[int, int], int], intrinsic(define))


def _saturating(name: str) -> Callable[[int, int], int]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        kind = ir.FunctionType(WORD, [WORD, WORD])
        return builder.call(
            builder.module.declare_intrinsic(f"llvm.{name}.sat", [WORD], kind), [a, b]
        )

    return _operator(emit)


def _high_half(builder: Any, a: Any, b: Any) -> Any:
    product = builder.mul(builder.zext(a, DOUBLE_WORD), builder.zext(b, DOUBLE_WORD))
    return builder.trunc(builder.lshr(product, DOUBLE_WORD(16)), WORD)


def _halfway(builder: Any, a: Any, b: Any) -> Any:
    total = builder.add(builder.zext(a, DOUBLE_WORD), builder.zext(b, DOUBLE_WORD))
    return builder.trunc(builder.lshr(builder.add(total, DOUBLE_WORD(1)), DOUBLE_WORD(1)), WORD)


plus = _saturating("uadd")
"""The sum, or 65535."""
minus = _saturating("usub")
"""The difference, or 0."""
shift_left = _operator(lambda builder, a, b: builder.shl(a, b))
shift_right = _operator(lambda builder, a, b: builder.lshr(a, b))
share_of = _operator(_high_half)
"""a × b / 65536, rounded down."""
halfway = _operator(_halfway)
"""The mean, rounded up."""
