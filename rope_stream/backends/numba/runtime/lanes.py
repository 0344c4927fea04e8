"""Several samples as one value, which stands in for a NumPy array while a kernel is compiled.

Numba vectorises only simple loops, so plain kernels need a pass through memory for each filter.
Each operation on `Lanes` emits one vector instruction of LLVM, which fits it to the CPU. A whole
filter then stays in registers, and `backends.formulas` compiles as it is written.
"""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from rope_stream.backends import formulas
from rope_stream.backends.geometry import Q15

INDEX = ir.IntType(32)


class Compilation(NamedTuple):
    """The kernel that is being compiled."""

    builder: Any
    features: frozenset[str]
    """The CPU's, as LLVM names them."""


compilation: ContextVar[Compilation] = ContextVar("compilation")

# LLVM's instruction for floats and for integers.
_ARITHMETIC = {
    "add": ("fadd", "add"),
    "subtract": ("fsub", "sub"),
    "multiply": ("fmul", "mul"),
    "divide": ("fdiv", None),
    "bitwise_and": (None, "and_"),
    "bitwise_or": (None, "or_"),
    "left_shift": (None, "shl"),
    "right_shift": (None, "ashr"),
}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_COMPARISONS |= {"equal": "==", "not_equal": "!=", "minimum": "<", "maximum": ">"}


def llvm_type(dtype: np.dtype[Any], count: int | None = None) -> Any:
    if dtype.kind == "f":
        item = ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    else:
        item = ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)
    return ir.VectorType(item, count) if count else item


def call_intrinsic(name: str, result: Any, *values: Any, **options: Any) -> Any:
    builder, kind = compilation.get().builder, ir.FunctionType(result, [v.type for v in values])
    return builder.call(
        builder.module.declare_intrinsic(f"llvm.{name}", (), kind), values, **options
    )


class Lanes(NDArrayOperatorsMixin):
    """A vector, or a single number. Beside a vector, a number takes its type and fills it."""

    def __init__(self, value: Any, dtype: DTypeLike) -> None:
        self.value, self.dtype = value, np.dtype(dtype)
        self.count: int | None = getattr(value.type, "count", None)

    def __len__(self) -> int:
        return self.count or 1

    def __getitem__(self, lanes: slice) -> "Lanes":
        return shuffle(self, self, range(len(self))[lanes])

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **_: Any) -> Any:
        builder = compilation.get().builder
        name, values = ufunc.__name__, _match(operands)
        first, kind = values[0], values[0].dtype.kind
        if name == "negative":
            return 0 - first
        if name in ("sqrt", "floor"):
            found = call_intrinsic(f"{name}.v{len(first)}f32", first.value.type, first.value)
            return Lanes(found, first.dtype)
        pair = first.value, values[1].value
        if kind == "f" and name in ("minimum", "maximum"):
            name = f"{name[:3]}num.{f'v{first.count}' if first.count else ''}f32"
            # Without this promise, x86 would need three instructions.
            return Lanes(call_intrinsic(name, pair[0].type, *pair, fastmath=("nnan", "nsz")), "f4")
        if name in _ARITHMETIC:
            for_floats, for_integers = _ARITHMETIC[name]
            if kind == "f":
                return Lanes(getattr(builder, str(for_floats))(*pair), first.dtype)
            instruction = "lshr" if name == "right_shift" and kind == "u" else str(for_integers)
            return Lanes(getattr(builder, instruction)(*pair), first.dtype)
        compare = {"f": builder.fcmp_ordered, "i": builder.icmp_signed, "u": builder.icmp_unsigned}
        holds = Lanes(compare[kind](_COMPARISONS[name], *pair), bool)
        return where(holds, *values) if name in ("minimum", "maximum") else holds

    def astype(self, dtype: DTypeLike) -> "Lanes":
        old, new = self.dtype, np.dtype(dtype)
        if old.kind in "ub" and new.kind == "f":  # x86 converts only signed integers.
            return self.astype(np.int32).astype(new)
        if "f" in (old.kind, new.kind):
            name = "sitofp" if old.kind != "f" else "fptosi" if new.kind != "f" else "fptrunc"
        elif new.itemsize < old.itemsize:
            name = "trunc"
        else:
            name = "sext" if old.kind == "i" else "zext"
        convert = getattr(compilation.get().builder, name)
        return Lanes(convert(self.value, llvm_type(new, self.count)), new)

    def view(self, dtype: DTypeLike) -> "Lanes":
        kind = llvm_type(
            np.dtype(dtype), len(self) * self.dtype.itemsize // np.dtype(dtype).itemsize
        )
        return Lanes(compilation.get().builder.bitcast(self.value, kind), dtype)

    def clip(self: Any, low: Any, high: Any) -> Any:
        return np.minimum(np.maximum(self, low), high)

    def repeat(self, times: int) -> "Lanes":
        return shuffle(self, self, (n // times for n in range(times * len(self))))

    def deal(self, count: int) -> list[Any]:
        """Of unsigned codes: self[n::count] for each n, as int32. Shifts do that fastest."""
        bits = 8 * self.dtype.itemsize
        groups = self.view(f"u{count * bits // 8}")
        groups = groups.astype(np.uint32) if count * bits < 32 else groups
        return [((groups >> n * bits) & (1 << bits) - 1).astype(np.int32) for n in range(count)]

    def every_second(self) -> "Lanes":
        """self[::2], of samples that are not negative."""
        return self.view(f"u{2 * self.dtype.itemsize}").astype(self.dtype)

    def all(self) -> "Lanes":
        every = call_intrinsic(f"vector.reduce.and.v{len(self)}i1", ir.IntType(1), self.value)
        return Lanes(every, bool)

    def sum(self) -> "Lanes":
        """Of integers."""
        name = f"vector.reduce.add.v{len(self)}i{8 * self.dtype.itemsize}"
        return Lanes(call_intrinsic(name, llvm_type(self.dtype), self.value), self.dtype)

    def items(self) -> list["Lanes"]:
        extract = compilation.get().builder.extract_element
        return [Lanes(extract(self.value, INDEX(n)), self.dtype) for n in range(len(self))]


def fill(number: Any, dtype: DTypeLike, count: int | None) -> Lanes:
    """A vector of a number, which is Python's or is known only when the kernel runs."""
    dtype = np.dtype(dtype)
    if not isinstance(number, Lanes):
        constant = dtype.type(number).item()
        return Lanes(llvm_type(dtype, count)([constant] * count if count else constant), dtype)
    converted = number.astype(dtype)
    if converted.count or not count:
        return converted
    alone = compilation.get().builder.insert_element(
        llvm_type(dtype, 1)(None), converted.value, INDEX(0)
    )
    return Lanes(alone, dtype).repeat(count)


def count_up(count: int) -> Lanes:
    return Lanes(ir.VectorType(INDEX, count)(list(range(count))), np.int32)


def _match(operands: Sequence[Any]) -> list[Lanes]:
    known = [operand for operand in operands if isinstance(operand, Lanes)]
    if vectors := {(operand.dtype, operand.count) for operand in known if operand.count}:
        [(dtype, count)] = vectors
    else:
        has_float = any(type(o) is float for o in operands) or "f" in {o.dtype.kind for o in known}
        dtype, count = np.dtype(np.float32 if has_float else np.int64), None
    return [fill(operand, dtype, count) for operand in operands]


def where(condition: Lanes, chosen: Any, otherwise: Any) -> Lanes:
    first, second = _match((chosen, otherwise))
    value = compilation.get().builder.select(condition.value, first.value, second.value)
    return Lanes(value, first.dtype)


def shuffle(first: Lanes, second: Lanes, places: Iterable[int]) -> Lanes:
    """Lanes of the two vectors, counted as if they were one."""
    chosen = list(places)
    mask = ir.VectorType(INDEX, len(chosen))(chosen)
    return Lanes(
        compilation.get().builder.shuffle_vector(first.value, second.value, mask), first.dtype
    )


def join(parts: Sequence[Lanes]) -> Lanes:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [shuffle(first, second, range(2 * len(first))) for first, second in pairs]
    return parts[0]


def interleave(*parts: Lanes) -> Lanes:
    """A lane of each in turn."""
    whole, count = join(parts), len(parts[0])
    places = (part * count + lane for lane in range(count) for part in range(len(parts)))
    return shuffle(whole, whole, places)


def sum_pairs(first: Lanes, second: Lanes) -> Any:
    """Of the products of neighbouring samples, as floats. For int16, LLVM has one instruction."""
    wide = np.int32 if first.dtype.itemsize == 2 else np.float32
    products = first.astype(wide) * second.astype(wide)
    return (products[::2] + products[1::2]).astype(np.float32)


def sum_products(first: Lanes, second: Lanes) -> Any:
    """Of int16 lanes, all in one int32."""
    products = first.astype(np.int32) * second.astype(np.int32)
    return (products[::2] + products[1::2]).sum()


_ROUNDING_MULTIPLIES = (
    ("avx512bw", 32, "x86.avx512.pmul.hr.sw.512"),
    ("avx2", 16, "x86.avx2.pmul.hr.sw"),
    ("ssse3", 8, "x86.ssse3.pmul.hr.sw.128"),
    ("neon", 8, "aarch64.neon.sqrdmulh.v8i16"),
)
"""The one operation that LLVM does not find by itself: a CPU's feature, its lanes and its name."""


def _in_parts(count: int, operate: Callable[..., Any], *vectors: Lanes) -> Lanes:
    parts = ([v[n : n + count].value for v in vectors] for n in range(0, len(vectors[0]), count))
    return join([Lanes(operate(*part), vectors[0].dtype) for part in parts])


@formulas.scale.register
def _scale(samples: Lanes, gain: Any) -> Any:
    gain = fill(gain, samples.dtype, samples.count)
    for feature, count, name in _ROUNDING_MULTIPLIES:
        if (
            samples.dtype == np.int16
            and feature in compilation.get().features
            and len(samples) >= count
        ):
            return _in_parts(
                count, lambda a, b, n=name: call_intrinsic(n, a.type, a, b), samples, gain
            )
    wide = f"i{2 * samples.dtype.itemsize}"
    return ((samples.astype(wide) * gain.astype(wide) + Q15 // 2) >> 15).astype(samples.dtype)


def _saturating(operation: str) -> Callable[[Lanes, Any], Lanes]:
    def operate(first: Lanes, second: Any) -> Lanes:
        name, kind = f"{operation}.sat.v{len(first)}i{8 * first.dtype.itemsize}", first.value.type
        return Lanes(
            call_intrinsic(name, kind, *(v.value for v in _match((first, second)))), first.dtype
        )

    return operate


formulas.add_saturating.register(Lanes, _saturating("sadd"))
formulas.subtract_saturating.register(Lanes, _saturating("ssub"))


@formulas.average.register
def _average(first: Lanes, second: Lanes) -> Any:
    return ((first + second).view(f"u{first.dtype.itemsize}") >> 1).view(first.dtype)
