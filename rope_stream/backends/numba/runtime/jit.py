"""How kernels are compiled, and kept on disk."""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from inspect import signature
from itertools import islice
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, register_jitable

from rope_stream.backends.numba.runtime.lanes import Lanes, Target, llvm_type, target
from rope_stream.backends.numba.runtime.memory import as_grid
from rope_stream.core.memory import pausing_gc

Arguments = ParamSpec("Arguments")

f32: Any = np.float32
i32: Any = np.int32
ZERO, ONE = f32(0), f32(1)

FAST_MATH = {"nnan", "nsz", "contract"}
"""No reassociation, so that the output does not depend on the width of the vectors."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


class _CompileListener(event.Listener):
    """Numba sends its event only when a function is not in the cache."""

    has_logged = False

    def on_start(self, happening: Any) -> None:
        is_ours = str(happening.data["dispatcher"].py_func.__module__).startswith("rope_stream.")
        if is_ours and not self.has_logged:
            self.has_logged = True
            logging.getLogger("rope_stream").info(
                "Compiling the kernels for this CPU and kind of picture. It happens once, and "
                "takes some seconds."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())


@functools.cache
def _digest_sources() -> str:
    package = Path(__file__).parents[3]
    files = [
        *package.glob("image/*.py"),
        *package.glob("backends/*.py"),
        *package.glob("backends/numba/**/*.py"),
    ]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:8]


def _type_of(value: Any) -> Any:
    """One type for all arrays of a dtype, whatever their strides, so that one compilation serves.

    Only a read-only type admits them all. Kernels write through pointers, which ignore that.
    """
    if isinstance(value, np.ndarray):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, "A", readonly=True)
    return numba.typeof(value)


def _compile_on_use(
    function: Any, make_signature: Callable[[list[Any]], Any], *, is_exact: bool = False
) -> Any:
    # Numba names its cache after the function, and checks no source file but the function's own.
    function.__qualname__ += f"_{_digest_sources()}"
    versions: dict[tuple[Any, ...], Callable[..., None]] = {}

    lock = threading.Lock()

    @pausing_gc()
    def compile_for(arguments: tuple[Any, ...]) -> Any:
        kinds = make_signature([*map(_type_of, arguments)])
        options: dict[str, Any] = _OPTIONS | {"fastmath": False if is_exact else FAST_MATH}
        try:
            return numba.njit(kinds, cache=True, **options)(function)
        except RuntimeError:  # There is nowhere to keep a cache.
            return numba.njit(kinds, **options)(function)

    def call(*arguments: Any) -> None:
        # A tuple's length is part of its type.
        key = tuple([a.dtype if type(a) is np.ndarray else _kind(a) for a in arguments])
        if key not in versions:
            with lock:
                if key not in versions:
                    versions[key] = compile_for(arguments)
        versions[key](*arguments)

    return call


def _kind(argument: Any) -> object:
    return len(argument) if type(argument) is tuple else type(argument)


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Compile a function that Python calls, on its first use with each set of dtypes."""
    return cast(Callable[Arguments, None], _compile_on_use(function, lambda k: numba.void(*k)))


def _find_features(context: Any) -> frozenset[str]:
    triple, _cpu, features = context.codegen().magic_tuple()
    found = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return frozenset(
        found | {"neon"} if triple.startswith(("aarch64", "arm64")) else found - {"neon"}
    )


def _to_operand(context: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, numba.types.Array):
        return as_grid(context, kind, value)
    if isinstance(kind, numba.types.BaseTuple):
        extract = target.get().builder.extract_value
        parts = enumerate(cast(Any, kind))
        return tuple(_to_operand(context, part, extract(value, n)) for n, part in parts)
    return None if kind == numba.types.none else Lanes(value, str(kind))


def _bind(function: Callable[..., None], operands: Sequence[Any]) -> list[Any]:
    """A parameter whose type is a named tuple takes one operand for each of its fields."""
    left, kinds = iter(operands), (p.annotation for p in signature(function).parameters.values())
    return [
        kind(*islice(left, len(kind._fields))) if hasattr(kind, "_fields") else next(left)
        for kind in kinds
    ]


def _run_traced(*arguments: Any) -> None:
    traced(arguments)  # type: ignore[name-defined] # noqa: F821


def vector_kernel(*, is_exact: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile a function by running it once on stand-ins: a `Grid` for an array, and `Lanes`.

    Python's own loops and conditions are then unrolled, and `loop`, `runs` and `when` remain.
    Unless it `is_exact`, a product and a sum may be rounded together.
    """

    def define(function: Callable[..., None]) -> Callable[..., None]:
        def generate(context: Any, builder: Any, kinds: Any, values: Any) -> None:
            target.set(Target(builder, _find_features(context)))
            function(*_bind(function, _to_operand(context, kinds.args[0], values[0])))

        def declare(_typing: Any, arguments: Any) -> Any:
            return numba.void(arguments), generate

        # A copy with its own `traced`. In a closure, that would change the cache's key each time.
        names = {"traced": intrinsic(declare), "__name__": __name__}
        entry = FunctionType(_run_traced.__code__, names)
        entry.__qualname__ = function.__qualname__
        call: Callable[..., None] = _compile_on_use(
            entry, lambda kinds: numba.void(numba.types.Tuple(kinds)), is_exact=is_exact
        )
        return call

    return define


def _declare_pointer(_typing: Any, array: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return builder.inttoptr(operands[1], llvm_type(np.dtype(str(array.dtype))).as_pointer())

    return numba.types.CPointer(array.dtype)(array, numba.types.intp), generate


_pointer_into: Any = intrinsic(_declare_pointer)


def row_of(plane: Any, y: int) -> Any:
    """In a plain kernel, a pointer to a row. Numba vectorises loops over it, at any strides."""
    return _pointer_into(plane, np.intp(plane.ctypes.data) + y * plane.strides[0])


register_jitable(forceinline=True, **_OPTIONS)(row_of)
