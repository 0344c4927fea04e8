"""Printing the formulas as C++, by running each function on stand-ins that take notes."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

from numpy.lib.mixins import NDArrayOperatorsMixin

from rope_stream.backends import formulas, medians, motion

PRINTED: tuple[Callable[..., Any], ...] = (
    formulas.quarter,
    formulas.add_detail,
    formulas.correct_row,
    formulas.interpolate,
    formulas.halve,
    formulas.sharpen,
    formulas.resample,
    formulas.blend,
    formulas.soften,
    formulas.weigh_speck,
    formulas.limit_reading,
    formulas.find_variance,
    formulas.find_change,
    formulas.update_kalman_gain,
    formulas.pool,
    formulas.find_subband_gains,
    formulas.find_guided_gains,
    formulas.fade_chroma,
    formulas.find_floor,
    formulas.are_alike,
    medians.median_of_9,
    medians.median_of_25,
    motion.take_root,
    motion.covary,
    motion.step_patch,
    motion.refine_block,
    motion.is_moving,
)
STRUCTS = (formulas.BandTuning, formulas.Fading, formulas.Rings, motion.SearchTuning)
SEQUENCE_LENGTH = 4
_PATTERNS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "sqrt": "sqrtf({})",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "minimum": "lesser({}, {})",
    "maximum": "greater({}, {})",
}


class Expression(NDArrayOperatorsMixin):
    """A C++ variable. Each operation on it declares another, in the function's `lines`."""

    def __init__(self, name: str, lines: list[str]) -> None:
        self._name, self._lines = name, lines

    def __format__(self, _: str) -> str:
        return self._name

    def __getitem__(self, index: int) -> "Expression":
        return Expression(f"{self}[{index}]", self._lines)

    def __iter__(self) -> Iterator["Expression"]:
        return (self[index] for index in range(SEQUENCE_LENGTH))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **_: Any) -> Any:
        return self.declare(_PATTERNS[ufunc.__name__], *operands)

    def declare(self, pattern: str, *operands: Any) -> "Expression":
        name = f"t{len(self._lines)}"
        texts = (f"{operand}f" if isinstance(operand, float) else operand for operand in operands)
        self._lines.append(f"[[maybe_unused]] const auto {name} = {pattern.format(*texts)};")
        return Expression(name, self._lines)


def _call_by_name(primitive: Any) -> None:
    """These are written by hand, in samples.cu."""
    pattern = primitive.__name__ + "({}, {})"
    primitive.register(Expression, lambda first, second: first.declare(pattern, first, second))


for _primitive in (
    formulas.scale,
    formulas.add_saturating,
    formulas.subtract_saturating,
    formulas.average,
):
    _call_by_name(_primitive)


def _print_function(function: Callable[..., Any]) -> str:
    lines: list[str] = []
    parameters = inspect.signature(function).parameters.values()
    kinds = {p.name: p.annotation for p in parameters if p.default is p.empty}
    result = function(
        *(
            kind(*(Expression(f"{name}.{field}", lines) for field in kind._fields))
            if kind in STRUCTS
            else Expression(name, lines)
            for name, kind in kinds.items()
        )
    )
    if isinstance(result, tuple):
        result = f"Several<{len(result)}>{{{{{', '.join(map(format, result))}}}}}"
    types = ", ".join(f"typename T_{name}" for name in kinds)
    head = f"{function.__name__}({', '.join(f'const T_{name}& {name}' for name in kinds)})"
    body = "".join(f"    {line}\n" for line in (*lines, f"return {result};"))
    return f"template <{types}>\n__device__ auto {head} {{\n{body}}}\n"


def print_formulas() -> str:
    structs = (f"struct {s.__name__} {{ float {', '.join(s._fields)}; }};\n" for s in STRUCTS)
    return "".join([*structs, *map(_print_function, PRINTED)])
