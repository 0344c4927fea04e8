"""Keeping memory in order during a run that never ends."""

import ctypes
import gc
import sys


def release_memory() -> None:
    gc.collect()  # PyAV's containers and streams form cycles, which hold a codec's buffers.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)  # Else glibc keeps the high-water mark of every thread that has ever run.


def set_libraries_aside() -> None:
    """Once they are loaded. A search through all their objects for garbage stalls every thread."""
    gc.collect()
    gc.freeze()
