"""The back ends, which do all the work on pixels, and the choice between them."""

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import NamedTuple

from rope_stream.backends.interface import Backend, UnavailableReason
from rope_stream.core.errors import BackendError, CompilingError, first_line
from rope_stream.core.memory import pausing_gc

FASTEST_FIRST = ("cuda", "numba", "numpy")
NUMBA_REMEDY = "Install rope-stream again, which brings a version of Numba that fits"

Factory = Callable[[int | None], Backend]
"""Makes a back end, given its thread limit or None for one thread on each core."""


class Choice(NamedTuple):
    name: str
    reason: str
    create: Factory


_failed: dict[str, UnavailableReason] = {}
"""Back ends that loaded, and then proved not to work."""


@functools.cache
def load_backend(name: str) -> Factory | UnavailableReason:
    if name == "cuda":
        from rope_stream.backends.gpu_check import why_gpu_unavailable

        if unavailable := why_gpu_unavailable():
            return unavailable
        from rope_stream.backends.cuda import CudaBackend

        return lambda threads: CudaBackend(_find_fastest_on_cpu()(1).run_formula)
    if name == "numpy":
        from rope_stream.backends.numpy import NumpyBackend

        return lambda threads: NumpyBackend()
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return UnavailableReason("NUMBA_DISABLE_JIT is set", "Unset it")
    try:
        with pausing_gc():
            from rope_stream.backends.numba import NumbaBackend
    except Exception as error:  # Another version may lack any of the internals that we use.
        return UnavailableReason(f"Numba does not load ({first_line(error)})", NUMBA_REMEDY)
    return NumbaBackend


def give_up_numba(error: CompilingError) -> None:
    """For the rest of this process. Choose a back end again afterwards."""
    _failed["numba"] = UnavailableReason(str(error), NUMBA_REMEDY)


def _find_fastest_on_cpu() -> Factory:
    return choose_backend("numpy" if why_unavailable("numba") else "numba").create


def why_unavailable(name: str) -> UnavailableReason | None:
    """Why a back end cannot run here, or None if it can."""
    loaded = _failed.get(name) or load_backend(name)
    return loaded if isinstance(loaded, UnavailableReason) else None


def choose_backend(wanted: str, *, gpu_is_full: bool = False) -> Choice:
    causes = ["not cuda, since the GPU is out of memory"] if gpu_is_full else []
    for name in FASTEST_FIRST[gpu_is_full:] if wanted == "auto" else (wanted,):
        loaded = _failed.get(name) or load_backend(name)
        if not isinstance(loaded, UnavailableReason):
            reason = "the fastest that runs here" if wanted == "auto" else "as asked"
            return Choice(name, "; ".join(causes) or reason, loaded)
        causes.append(f"not {name}, since {loaded.cause}")
    raise BackendError(f"The {wanted} back end cannot run: {loaded}.")


def find_gpu_memory(wanted: str) -> float:
    """The bytes that are free on the GPU. It is infinite if that choice does not use one."""
    if wanted not in ("auto", "cuda") or why_unavailable("cuda"):
        return math.inf
    from rope_stream.backends.cuda.gpu import Gpu

    gpu = Gpu()
    with gpu.working():
        return gpu.find_free_bytes()


is_compiling = threading.Event()
"""Set while kernels are being compiled, so that a page can explain the wait."""
