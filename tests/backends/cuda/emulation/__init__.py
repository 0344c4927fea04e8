"""The product's .cu files, run on the CPU through the product's own back end.

`plugged_in` puts the emulation into this process, and `../stand_in.py` into others.
"""

import functools
import sys
from contextlib import contextmanager
from unittest.mock import patch

from rope_stream import backends
from rope_stream.backends import gpu_check
from tests.backends.cuda.emulation import fake_cupy

load_afresh = backends.load_backend.__wrapped__
_load_emulated = functools.cache(load_afresh)


@contextmanager
def plugged_in():
    real_cupy, sys.modules["cupy"] = sys.modules.get("cupy"), fake_cupy
    try:
        with (
            patch.object(gpu_check, "has_driver", lambda: True),
            patch.object(backends, "load_backend", _load_emulated),
            patch.object(fake_cupy, "log", []),
        ):
            yield fake_cupy
    finally:
        del sys.modules["cupy"]
        if real_cupy:
            sys.modules["cupy"] = real_cupy
