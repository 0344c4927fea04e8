"""The product's .cu files, run on the CPU through the product's own back end."""

import functools
import sys

from rope_stream import backends
from rope_stream.backends import gpu_check
from tests.backends.cuda.emulation import fake_cupy

load_afresh = backends._load.__wrapped__
_load_emulated = functools.cache(load_afresh)


def plug_in(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    monkeypatch.setattr(gpu_check, "has_driver", lambda: True)
    monkeypatch.setattr(backends, "_load", _load_emulated)
    monkeypatch.setattr(fake_cupy, "log", [])
    return fake_cupy
