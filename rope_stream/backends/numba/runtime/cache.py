"""Keeping compiled kernels on disk."""

import functools
import hashlib
from pathlib import Path
from typing import Any

from numba.core import caching

FunctionCache: Any = caching.FunctionCache


@functools.cache
def _digest_sources() -> str:
    package = Path(__file__).parents[3]
    files = [
        *package.glob("image/*.py"),
        *package.glob("backends/*.py"),
        *package.glob("backends/numba/**/*.py"),
    ]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's own looks only at a kernel's file, and not at what the kernel takes from others.

    It also imports the whole compiler before it loads anything, which takes over a second.
    Kernels that allocate nothing need none of it.
    """

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _digest_sources()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
