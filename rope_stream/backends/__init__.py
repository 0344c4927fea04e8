"""The back ends, which do all the work on pixels, and the choice between them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from rope_stream.backends.interface import Backend
from rope_stream.errors import BackendError

FASTEST_FIRST = ("numba", "numpy")


class Choice(NamedTuple):
    name: str
    reason: str
    create: Callable[[], Backend]


@functools.cache
def _load(name: str) -> Callable[[], Backend] | str:
    """The back end's class, or why it cannot run."""
    if name == "cuda":
        return "this release has no GPU kernels"
    if name == "numpy":
        from rope_stream.backends.numpy import NumpyBackend

        return NumpyBackend
    try:
        from rope_stream.backends.numba import NumbaBackend
    except (ImportError, OSError) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        return f"Numba does not load ({cause}); pip install --upgrade numba may mend it"
    return NumbaBackend


def find_obstacle(name: str) -> str | None:
    """Why a back end cannot run here, or None if it can."""
    loaded = _load(name)
    return loaded if isinstance(loaded, str) else None


def choose_backend(wanted: str) -> Choice:
    obstacles: list[str] = []
    for name in FASTEST_FIRST if wanted == "auto" else (wanted,):
        loaded = _load(name)
        if not isinstance(loaded, str):
            reason = "the fastest that runs here" if wanted == "auto" else "as asked"
            return Choice(name, "; ".join(obstacles) or reason, loaded)
        obstacles.append(loaded)
    raise BackendError(f"The {wanted} back end cannot run: {obstacles[0]}. Use --backend auto.")
