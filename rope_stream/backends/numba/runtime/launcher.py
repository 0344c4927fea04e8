"""Calling the denoiser's kernels, each on bands of the rows of its first argument."""

import threading
from functools import partial
from typing import Any

import numpy as np

from rope_stream.backends.numba.runtime.cores import Band, Cores
from rope_stream.backends.numba.runtime.jit import rows
from rope_stream.backends.workspace import Kernel
from rope_stream.image.levels import Array

SCRATCH_ROWS = 8
SCRATCH_MARGIN = 160
"""Spare columns, for repeated edges and for a last cell, box or block that is not whole."""

Samples = tuple[Array, int]
"""A plane of integers that is read, widened to its stride, and its true width."""


class Launcher:
    def __init__(self, cores: Cores) -> None:
        self._cores = cores
        self._own = threading.local()

    def run(self, kernel: Kernel, out: Array, *arguments: Any) -> None:
        """A kernel takes these arguments, then rows of scratch memory and its band of rows."""
        converted: list[Any] = [out]
        largest = out
        for value in arguments:
            if isinstance(value, np.ndarray):
                largest = value if value.size > largest.size else largest
                converted.append(
                    (rows(value), value.shape[1]) if value.dtype.kind == "u" else value
                )
            else:
                converted.append(np.float32(value) if isinstance(value, float) else value)
        call, width = partial(kernel, *converted), max(out.shape[1], largest.shape[1])
        bands = self._cores.split(len(out), largest.size)
        if len(bands) == 1:
            self.run_band(call, width, bands[0])
            return
        self._cores.run([partial(self.run_band, call, width, band) for band in bands], largest.size)

    def run_band(self, kernel: Kernel, width: int, band: Band) -> None:
        """Call a kernel with this thread's scratch rows, which hold at least twice the width."""
        own = self._own
        if getattr(own, "width", 0) < width:
            own.width = width
            own.scratch = np.zeros((SCRATCH_ROWS, 2 * width + SCRATCH_MARGIN), np.float32)
        kernel(own.scratch, band)
