"""Keeping memory use and garbage collection pauses small in long runs."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

M_ARENA_MAX = -8
"""The number of a setting of glibc's `mallopt`."""


def share_one_heap() -> None:
    """glibc gives each thread its own heap, and over a long run each keeps its own spare frames."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_ARENA_MAX, 1)


def release_memory() -> None:
    gc.collect()  # PyAV's containers and streams form cycles, which hold a codec's buffers.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)  # Otherwise glibc keeps the peak memory of every thread that has ever run.


@contextmanager
def pausing_gc() -> Iterator[None]:
    """Around loading a large library, whose many new objects would be searched again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def freeze_gc() -> None:
    """Freeze existing objects so that garbage collection skips them.

    Call it after imports, to avoid pauses in live video.
    """
    gc.collect()
    gc.freeze()
