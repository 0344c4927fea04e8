"""How kernels are compiled, and kept on disk."""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from rope_stream.core.memory import pausing_gc

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

f32: Any = np.float32
i32: Any = np.int32
ZERO, ONE = f32(0), f32(1)

FAST_MATH = {"nnan", "nsz", "contract"}
"""No reassociation, so that the output does not depend on the width of the vectors."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": FAST_MATH, "no_cfunc_wrapper": True}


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

    Only a read-only type admits them all. Kernels write through `row_of`, which ignores that.
    """
    if isinstance(value, np.ndarray):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, "A", readonly=True)
    return numba.typeof(value)


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Compile a function that Python calls, on its first use with each set of dtypes."""
    # Numba names its cache after the function, and checks no source file but the function's own.
    function.__qualname__ += f"_{_digest_sources()}"
    versions: dict[tuple[Any, ...], Callable[..., None]] = {}

    @pausing_gc()
    def compile_for(arguments: tuple[Any, ...]) -> Any:
        signature = numba.void(*map(_type_of, arguments))
        try:
            return numba.njit(signature, nogil=True, cache=True, **_OPTIONS)(function)
        except RuntimeError:  # There is nowhere to keep a cache.
            return numba.njit(signature, nogil=True, **_OPTIONS)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        key = tuple([a.dtype.char if type(a) is np.ndarray else type(a) for a in arguments])
        if key not in versions:
            versions[key] = compile_for(arguments)
        versions[key](*arguments)

    return cast(Callable[Arguments, None], call)


def step(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function into the kernels that call it."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function
