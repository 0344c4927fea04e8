"""Keeping memory use and garbage collection pauses small in long runs."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
"""The numbers of settings of glibc's `mallopt`."""
HEAP_SETTINGS = {
    # glibc gives each thread its own heap, and over a long run each keeps its own spare frames.
    M_ARENA_MAX: 1,
    # Else it returns freed frames to the system, which must clear them again for the next.
    M_MMAP_THRESHOLD: 16 << 20,
    M_TRIM_THRESHOLD: 16 << 20,
}

_is_own_process = False


def take_over_process() -> None:
    """For our own commands and workers: savings that a library must not force on its caller."""
    global _is_own_process
    _is_own_process = True
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, value in HEAP_SETTINGS.items():
            mallopt(setting, value)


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
        if _is_own_process and not gc.get_freeze_count():
            # This moves them to the oldest generation, without the three searches on the way.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def freeze_gc() -> None:
    """Have garbage collection skip what exists now, to avoid pauses in live video.

    What an earlier call froze is freed first, if nothing uses it any more.
    """
    gc.unfreeze()
    release_memory()
    gc.freeze()
