"""How the kernels are compiled and called.

A kernel works a row at a time in short loops over 32-bit numbers, each simple enough for LLVM
to vectorise. Numba widens mixed arithmetic to 64 bits, hence the casts and typed constants.
"""

import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from rope_stream.rope.levels import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

f32: Any = np.float32
i32: Any = np.int32
u16: Any = np.uint16
u32: Any = np.uint32
ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)

# No reassociation, so that the output does not depend on the width of the vectors.
_FAST_MATH = {"nnan", "nsz", "contract"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}


@intrinsic
def _mark_wide(_typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # llvmlite's own `add` takes only the attributes that it knows.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.void(), generate


use_widest_vectors = cast(Callable[[], None], _mark_wide)
"""Lets the caller use AVX-512 where there is any; LLVM stops at 256 bits by default.

It also keeps the caller from being inlined, which would have its loops compiled twice.
"""


class _Announcer(event.Listener):
    """Numba sends its event only when a function is not in the cache."""

    has_spoken = False

    def on_start(self, happening: Any) -> None:
        is_ours = str(happening.data["dispatcher"].py_func.__module__).startswith(__package__)
        if is_ours and not self.has_spoken:
            self.has_spoken = True
            logging.getLogger("rope_stream").info(
                "Compiling the kernels for this CPU and kind of picture. It happens once, and "
                "takes some seconds."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that Python calls, and keep the code on disk if there is a place."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(Callable[Arguments, Result], compiled)


def step(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only kernels call. It cannot allocate, and counts no references."""
    private: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(**private, **_OPTIONS)(function)
    return cast(Callable[Arguments, Result], compiled)


def writable_rows(plane: Array) -> Array:
    """The plane widened to its stride, which Numba sees as contiguous and so can vectorise.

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
