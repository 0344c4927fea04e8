"""How kernels are compiled, and kept on disk."""

import functools
import hashlib
import itertools
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from inspect import signature
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from rope_stream.backends import is_compiling
from rope_stream.backends.numba.runtime.lanes import Compilation, Lanes, compilation, llvm_type
from rope_stream.backends.numba.runtime.memory import read_words, unpack
from rope_stream.core.errors import CompilingError, first_line
from rope_stream.core.memory import pausing_gc

Arguments = ParamSpec("Arguments")

f32: Any = np.float32
i32: Any = np.int32
ZERO, ONE = f32(0), f32(1)

FAST_MATH = {"nnan", "nsz", "contract"}
"""No reassociation, so that the output does not depend on the width of the vectors."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_compiling = threading.Lock()


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("rope_stream").info(
        "Compiling the kernels for this CPU and kind of picture. It happens once, and takes some "
        "seconds."
    )


@functools.cache
def _read_sources() -> bytes:
    package = Path(__file__).parents[3]
    patterns = "image/*.py", "backends/*.py", "backends/numba/**/*.py", "engine/**/*.py"
    files = sorted(file for pattern in patterns for file in package.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


@pausing_gc()
def _compile(
    decorator: Callable[..., Any], function: Any, names: dict[str, Any], name: str, kinds: object
) -> Any:
    """A copy of the function, with those global names."""
    copy = FunctionType(function.__code__, names)
    # Numba names its cache after the function, and checks no source file but the function's own.
    digest = hashlib.sha256(_read_sources() + repr(kinds).encode()).hexdigest()
    copy.__qualname__ = f"{name}_{digest[:10]}"
    try:
        return _compile_with_cache(decorator, copy)
    except MemoryError:
        raise
    except Exception as error:
        raise CompilingError(f"Numba cannot compile the kernels ({first_line(error)})") from error


def _compile_with_cache(decorator: Callable[..., Any], function: Any) -> Any:
    try:
        # It lies beside the source, or in the user's own cache if nothing can be written there.
        folder = Path(str(numba.njit(cache=True)(function).stats.cache_path))
    except RuntimeError:  # There is nowhere to keep a cache.
        return decorator()(function)
    try:
        return decorator(cache=True)(function)
    except Exception as error:  # A damaged file can raise anything. Any other fault comes again.
        compiled = decorator()(function)
        with suppress(OSError):  # The next run can then fill the cache again.
            for file in folder.glob(f"*.{function.__qualname__}-*.nb[ic]"):
                file.unlink()
        _announce_bad_cache("cannot be written" if isinstance(error, OSError) else "was damaged")
        return compiled


@functools.cache
def _announce_bad_cache(state: str) -> None:
    logging.getLogger("rope_stream").warning(
        f"The cache of compiled kernels {state}, so they are compiled again. If that keeps "
        "happening, set NUMBA_CACHE_DIR to an empty folder on a disk with room."
    )


def _once_for_each(make: Callable[..., Any]) -> Callable[..., Any]:
    """Remembers the result for each first argument. Only one thread compiles at a time."""
    made: dict[object, Any] = {}

    def find(kinds: object, *more: object) -> Any:
        if found := made.get(kinds):
            return found
        with _compiling:
            if kinds not in made:
                try:
                    made[kinds] = make(kinds, *more)
                finally:
                    is_compiling.clear()
        return made[kinds]

    return find


def _type_of(value: Any) -> Any:
    """One type for all arrays of a dtype, whatever their strides, so that one compilation serves.

    Only a read-only type admits them all. Kernels write through pointers, which ignore that.
    """
    if isinstance(value, np.ndarray):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, "A", readonly=True)
    return numba.typeof(value)


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Compile a function that Python calls, on its first use with each set of dtypes."""

    @_once_for_each
    def compile_for(kinds: object, arguments: Sequence[object]) -> Any:
        types = numba.void(*map(_type_of, arguments))
        decorator = functools.partial(numba.njit, types, fastmath=FAST_MATH, **_OPTIONS)
        return _compile(decorator, function, function.__globals__, function.__name__, kinds)

    def call(*arguments: Any) -> None:
        compile_for(tuple([getattr(a, "dtype", None) for a in arguments]), arguments)(*arguments)

    return cast(Callable[Arguments, None], call)


def _find_features(context: Any) -> frozenset[str]:
    triple, _cpu, features = context.codegen().magic_tuple()
    found = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return frozenset(
        found | {"neon"} if triple.startswith(("aarch64", "arm64")) else found - {"neon"}
    )


def _bind(function: Callable[..., None], operands: Iterator[Any]) -> list[Any]:
    """A parameter whose type is a named tuple takes one operand for each of its fields."""
    return [
        kind(*itertools.islice(operands, len(kind._fields)))
        if hasattr(kind, "_fields")
        else next(operands)
        for kind in (parameter.annotation for parameter in signature(function).parameters.values())
    ]


def _run_traced(arguments: int, scratch: int, first: int, end: int) -> None:
    traced(arguments, scratch, first, end)  # type: ignore[name-defined] # noqa: F821


VectorKernel = Callable[[tuple[object, object]], Any]
"""Given the kinds of its arguments and of its scratch memory, as from `pack`, a C function.

That takes the addresses of their words, and the first and the end of its rows.
"""


def vector_kernel(*, is_exact: bool = True) -> Callable[[Callable[..., None]], VectorKernel]:
    """Compile a function by running it once on stand-ins: a `Grid` for an array, and `Lanes`.

    Python's own loops and conditions are then unrolled, and `loop`, `runs` and `when` remain.
    Its last parameter is a `Span`. Unless it `is_exact`, a product and a sum may round together.
    """
    types = numba.void(*[numba.int64] * 4)
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": False if is_exact else FAST_MATH}

    def compile_for(function: Callable[..., None], kinds: tuple[object, object]) -> Any:
        def generate(context: Any, builder: Any, _types: Any, values: Any) -> None:
            _announce_compiling()
            is_compiling.set()
            compilation.set(Compilation(builder, _find_features(context)))
            *addresses, first, end = (Lanes(value, np.int64) for value in values)
            arguments, scratch = map(unpack, kinds, map(read_words, addresses))
            function(*_bind(function, iter([*arguments, *scratch, first, end])))

        def declare(_typing: Any, _arguments: Any, _scratch: Any, _first: Any, _end: Any) -> Any:
            return types, generate

        # As a global name. In a closure, it would change the cache's key each time.
        names = {"traced": intrinsic(declare), "__name__": __name__}
        decorator = functools.partial(numba.cfunc, types, **options)
        return _compile(decorator, _run_traced, names, function.__name__, kinds)

    return lambda function: _once_for_each(functools.partial(compile_for, function))


def _declare_pointer(_typing: Any, array: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return builder.inttoptr(operands[1], llvm_type(np.dtype(str(array.dtype))).as_pointer())

    return numba.types.CPointer(array.dtype)(array, numba.types.intp), generate


_pointer_into: Any = intrinsic(_declare_pointer)


def row_of(plane: Any, y: int) -> Any:
    """In a plain kernel, a pointer to a row. Numba vectorises loops over it, at any strides."""
    return _pointer_into(plane, np.intp(plane.ctypes.data) + y * plane.strides[0])


register_jitable(forceinline=True, **_OPTIONS)(row_of)
