"""The one hand-made vector operation. With plain loops, `warp` takes about five times as long.

Its loops are a block wide, which is too short for LLVM to vectorise.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WIDTH = 8


def _generate(context: Any, builder: Any, signature: Any, operands: Any) -> None:
    out, target, source, start, stride, weights = operands
    vector = ir.VectorType(ir.FloatType(), WIDTH)

    def address(kind: Any, array: Any, index: Any) -> Any:
        data = context.make_array(kind)(context, builder, array).data
        return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

    total = None
    for n in range(4):
        index = builder.add(start, builder.mul(stride, stride.type(n)))
        weight = builder.insert_element(
            vector(None), builder.extract_value(weights, n), ir.IntType(32)(0)
        )
        weight = builder.shuffle_vector(weight, weight, ir.VectorType(ir.IntType(32), WIDTH)(None))
        term = builder.fmul(
            weight, builder.load(address(signature.args[2], source, index), align=4)
        )
        total = term if total is None else builder.fadd(total, term)
    builder.store(total, address(signature.args[0], out, target), align=4)


def _type_filter_four_taps(
    _typing: Any, out: Any, target: Any, source: Any, start: Any, stride: Any, weights: Any
) -> Any:
    return types.none(out, types.intp, source, types.intp, types.intp, weights), _generate


filter_four_taps: Any = intrinsic(_type_filter_four_taps)
"""out.flat[target + x] = sum of weights[n] * source.flat[start + n * stride + x], for x < WIDTH."""
