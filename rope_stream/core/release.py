"""Telling one release's code from another's, even where both give the same version."""

import functools
from collections.abc import Callable


def make_release_finder() -> Callable[[], str]:
    """Nested, so that Dask sends the function's code to workers that may lack rope-stream."""

    def find_release() -> str:
        """The installed version and the hash of its code, or "none"."""
        import hashlib
        import importlib.metadata
        import importlib.util
        import pathlib

        spec = importlib.util.find_spec("rope_stream")
        if not (spec and spec.origin and any(importlib.metadata.distributions(name="rope-stream"))):
            return "none"
        files = sorted(pathlib.Path(spec.origin).parent.rglob("*.[pc][yu]"), key=lambda p: p.parts)
        code = b"".join(b"".join(file.read_bytes().splitlines()) for file in files)
        digest = hashlib.sha256(code).hexdigest()[:8]
        return f"{importlib.metadata.version('rope-stream')} ({digest})"

    return find_release


@functools.cache
def find_code_hash() -> str:
    return make_release_finder()().partition("(")[2].removesuffix(")")
