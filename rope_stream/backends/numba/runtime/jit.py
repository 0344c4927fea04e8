"""How kernels are compiled and called. They allocate no memory and count no references."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from rope_stream.backends.numba.runtime.cache import KernelCache
from rope_stream.image.levels import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

f32: Any = np.float32
i32: Any = np.int32
u32: Any = np.uint32
ZERO, ONE = f32(0), f32(1)

FAST_MATH = {"nnan", "nsz", "contract"}
"""No reassociation, so that the output does not depend on the width of the vectors."""
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": FAST_MATH,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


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


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that Python calls, and keep the code on disk if there is a place."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    return cast(Callable[Arguments, Result], compiled)


def step(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only kernels call."""
    inner: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}
    compiled = numba.njit(**inner, **_OPTIONS)(function)
    return cast(Callable[Arguments, Result], compiled)


def routine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As `step`, for a function with loops of its own. It is compiled once for all its callers."""
    inner: dict[str, Any] = {"no_cpython_wrapper": True}
    compiled = numba.njit(**inner, **_OPTIONS)(function)
    return cast(Callable[Arguments, Result], compiled)


def writable_rows(plane: Array) -> Array:
    """The plane widened to its stride, so that Numba sees one kind of array whatever its padding.

    Kernels are told the true width and never touch the columns beyond it.
    """
    if plane.flags.c_contiguous:
        return plane.view()
    shape = (plane.shape[0], max(plane.strides[0] // plane.itemsize, plane.shape[1]))
    return np.lib.stride_tricks.as_strided(plane, shape, (plane.strides[0], plane.itemsize))


def rows(plane: Array) -> Array:
    """As `writable_rows`, for any plane. Always read-only, so that one compilation serves all."""
    if plane.strides[1] != plane.itemsize or plane.strides[0] < plane.shape[1] * plane.itemsize:
        plane = plane.copy()
    view = writable_rows(plane)
    view.flags.writeable = False
    return view
