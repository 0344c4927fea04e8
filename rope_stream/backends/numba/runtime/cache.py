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
    """A disk cache that notices changes in any source file that a kernel depends on.

    Numba's own checks only the kernel's file. It also imports the whole compiler before loading,
    which takes over a second and which kernels that allocate nothing do not need.
    """

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _digest_sources()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
