"""Several samples as one value, so that the kernels' loops are vector code by construction.

Numba vectorises only simple loops, so plain kernels need a pass through memory for each filter.
With lanes a whole stage stays in registers. That halves the kernels' time for a 1080p frame, from
about 3.2 CLAHE calls to 1.6, and the speed that is aimed at needs all of that and more.

A value holds float32s: either a run of LANES samples of one row, or a block of CELL such runs from
consecutive rows. `+ - * / min max` work on both, and a number stands for lanes of it. Each
operation is one instruction of LLVM, which fits it to the CPU.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.runtime.jit import FAST_MATH

Lanes = Any
Emit = Callable[..., Any]

LANES = 16
INDEX, FLOAT = ir.IntType(32), ir.FloatType()
FLAGS = sorted(FAST_MATH)


class LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"lanes{count}")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(FLOAT, kind.count))  # type: ignore[no-untyped-call]


RUN, BLOCK = LanesType(LANES), LanesType(CELL * LANES)


def primitive(result: Any) -> Callable[[Emit], Callable[..., Any]]:
    """Make a function for kernels from one that emits LLVM, given a builder and the operands.

    `result` is its type, or a function from the operands' types to that.
    """

    def define(emit: Emit) -> Callable[..., Any]:
        def generate(_context: Any, builder: Any, _signature: Any, packed: Any) -> Any:
            return emit(builder, *unpack(builder, packed[0]))

        def declare(_typing: Any, *operands: Any) -> Any:
            kind = result if isinstance(result, types.Type) else result(*operands)
            return kind(types.StarArgTuple.from_types(operands)), generate

        made: Callable[..., Any] = intrinsic(declare)
        return made

    return define


def unpack(builder: Any, items: Any) -> list[Any]:
    return [builder.extract_value(items, n) for n in range(len(items.type))]


def _pick(builder: Any, first: Any, second: Any, places: Iterable[int]) -> Any:
    chosen = list(places)
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(chosen))(chosen))


def join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_pick(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


def split(builder: Any, value: Any, count: int = LANES) -> list[Any]:
    starts = range(0, value.type.count, count)
    return [_pick(builder, value, value, range(start, start + count)) for start in starts]


def _fill(builder: Any, number: Any, count: int) -> Any:
    if isinstance(number.type, ir.IntType):
        number = builder.sitofp(number, FLOAT)
    alone = ir.VectorType(FLOAT, 1)(None)
    alone = builder.insert_element(alone, builder.fptrunc(number, FLOAT), INDEX(0))
    return _pick(builder, alone, alone, [0] * count)


def _define(function: Any, emit: Emit) -> None:
    @type_callable(function)
    def declare(_context: Any) -> Any:
        return lambda a, b: next((k for k in (a, b) if isinstance(k, LanesType)), None)

    def generate(_context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        count = signature.return_type.count
        a, b = (
            value if isinstance(kind, LanesType) else _fill(builder, value, count)
            for value, kind in zip(operands, signature.args, strict=True)
        )
        return emit(builder, a, b)

    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *pair)(generate)


def _arithmetic(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=FLAGS)


def _choice(test: str) -> Emit:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(test, a, b, flags=FLAGS), a, b, flags=FLAGS
    )


_define(operator.add, _arithmetic("fadd"))
_define(operator.iadd, _arithmetic("fadd"))
_define(operator.sub, _arithmetic("fsub"))
_define(operator.mul, _arithmetic("fmul"))
_define(operator.imul, _arithmetic("fmul"))
_define(operator.truediv, _arithmetic("fdiv"))
_define(min, _choice("<"))
_define(max, _choice(">"))


@primitive(RUN)
def fill(builder: Any, number: Any) -> Any:
    return _fill(builder, number, LANES)


@primitive(BLOCK)
def stack(builder: Any, *runs: Any) -> Any:
    return join(builder, list(runs))


@primitive(RUN)
def sqrt(builder: Any, run: Any) -> Any:
    kind = ir.FunctionType(run.type, [run.type])
    return builder.call(builder.module.declare_intrinsic(f"llvm.sqrt.v{LANES}f32", (), kind), [run])


@primitive(RUN)
def truncate(builder: Any, run: Any) -> Any:
    return builder.sitofp(builder.fptosi(run, ir.VectorType(INDEX, LANES)), run.type)


@primitive(RUN)
def interleave(builder: Any, first: Any, second: Any) -> Any:
    """The first halves of two runs, sample by sample in turn."""
    return _pick(builder, first, second, (n // 2 + n % 2 * LANES for n in range(LANES)))


@primitive(RUN)
def add_pairs(builder: Any, left: Any, right: Any) -> Any:
    """The sum of each pair of neighbours along two consecutive runs."""
    return builder.fadd(*(_pick(builder, left, right, range(n, 2 * LANES, 2)) for n in range(2)))


@primitive(RUN)
def add_rows(builder: Any, block: Any) -> Any:
    return functools.reduce(functools.partial(_arithmetic("fadd"), builder), split(builder, block))
