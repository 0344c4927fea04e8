"""One plane's denoising, as two rounds of jobs. The jobs of a round may run side by side."""

from functools import partial

import numpy as np

from rope_stream.backends.constants import BLOCK
from rope_stream.backends.debanding import count_cells, plan_debanding
from rope_stream.backends.interface import Grain
from rope_stream.backends.numba import running_mean, shrinking
from rope_stream.backends.numba.cores import Cores, Job
from rope_stream.backends.numba.jit import rows
from rope_stream.rope.levels import Array

NO_CELLS = np.empty((0, 0), np.float32)


class PlaneDenoiser:
    def __init__(self, shape: tuple[int, ...], cores: Cores) -> None:
        blocks = [-(-size // BLOCK) for size in shape]
        self.result, self._mean = np.zeros(shape, np.uint16), np.zeros(shape, np.uint16)
        self._uncertainty = np.ones(blocks, np.float32)
        self._motion = np.zeros((2, *blocks), np.float32)
        self._cells = np.zeros(count_cells(*shape), np.float32)
        self._bands = cores.split(blocks[0], self._mean.size)
        self._has_history = False

    def blend(self, plane: Array, shift: int, grain: Grain) -> list[Job]:
        variance = float(grain.random**2) if self._has_history else 0.0
        if not self._has_history:
            np.left_shift(plane, shift, self._mean, dtype=np.uint16)
        self._has_history = True
        cells, end = self._cells if grain.banding else NO_CELLS, len(self._uncertainty)
        state = (self._motion, self._uncertainty, self._mean, cells)
        update = partial(running_mean.update_mean, rows(plane), shift, variance, *state)
        # The rows at a seam are measured first, since the bands on both sides need them.
        for seam, _ in self._bands[1:]:
            update((seam - 1, seam + 1), (seam, seam))
        return [
            partial(update, (first + (first > 0), last - (last < end)), (first, last))
            for first, last in self._bands
        ]

    def shrink(self, grain: Grain) -> list[Job]:
        debanding = plan_debanding(self._cells, grain.banding) if grain.banding else (NO_CELLS,) * 2
        noise = float(grain.random**2), float(grain.fixed**2)
        arguments = (self._mean, self._uncertainty, noise, grain.slack, debanding, self.result)
        return [partial(shrinking.shrink_bands, *arguments, band) for band in self._bands]
