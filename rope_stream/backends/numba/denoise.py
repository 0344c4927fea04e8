"""One plane's denoising, as two rounds of jobs. The jobs of a round may run side by side."""

from functools import partial

import numpy as np

from rope_stream.backends.constants import BLOCK, count_cells
from rope_stream.backends.interface import DenoiseParams
from rope_stream.backends.numba import debanding, running_mean, shrinking
from rope_stream.backends.numba.runtime.cores import Cores, Job
from rope_stream.backends.numba.runtime.grids import make_grid
from rope_stream.backends.numba.runtime.jit import rows
from rope_stream.image.levels import Array

NO_CELLS = np.empty((0, 0), np.float32)


class PlaneDenoiser:
    def __init__(self, shape: tuple[int, ...], cores: Cores) -> None:
        height, width = shape
        blocks, cells = (-(-height // BLOCK), -(-width // BLOCK)), count_cells(height, width)
        self._width, self._cells_across = width, cells[1]
        self._result, self._mean = (make_grid(height, width, np.uint16) for _ in range(2))
        self.result = self._result[:, :width]
        self._kalman_gain, shifts, energies = (make_grid(*blocks, np.float32) for _ in range(3))
        self._cells, broad, allowed = (make_grid(*cells, np.float32) for _ in range(3))
        self._motion, self._plan = (shifts, energies), (broad, allowed)
        self._bands = cores.split(blocks[0], height * width)
        self._scratch = [
            (make_grid(shrinking.RING + 1, width, np.uint16), make_grid(2, cells[1], np.float32))
            for _ in self._bands
        ]
        self.forget_history()

    def forget_history(self) -> None:
        self._has_history = False
        self._kalman_gain.fill(1)

    def blend(self, plane: Array, shift: int, grain: DenoiseParams) -> list[Job]:
        width, variance = self._width, float(grain.temporal_sigma**2) if self._has_history else 0.0
        if not self._has_history:
            np.left_shift(plane, shift, self._mean[:, :width], dtype=np.uint16)
            self._mean[:, width:] = self._mean[:, width - 1, None]
        self._has_history = True
        cells, end = self._cells if grain.banding else NO_CELLS, len(self._kalman_gain)
        state = (self._motion, self._kalman_gain, self._mean, cells)
        update = partial(running_mean.update_mean, rows(plane), width, shift, variance, *state)
        # The rows at a seam are measured first, since the bands on both sides need them.
        for seam, _ in self._bands[1:]:
            update((seam - 1, seam + 1), (seam, seam))
        return [
            partial(update, (first + (first > 0), last - (last < end)), (first, last))
            for first, last in self._bands
        ]

    def shrink(self, grain: DenoiseParams) -> list[Job]:
        if max_change := float(grain.banding):
            scratch = self._scratch[0][1]
            debanding.plan_debanding(
                self._cells, self._cells_across, max_change, scratch, *self._plan
            )
        noise = (
            self._kalman_gain,
            (float(grain.temporal_sigma**2), float(grain.quantisation_sigma**2)),
            grain.deadband,
        )
        plan = self._plan if max_change else (NO_CELLS, NO_CELLS)
        shrink = partial(
            shrinking.shrink_bands, self._mean, self._width, *noise, plan, self._result
        )
        return [partial(shrink, *own) for own in zip(self._scratch, self._bands, strict=True)]
