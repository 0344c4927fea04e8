"""Launches of denoise.cu and debanding.cu. The running mean never leaves the device."""

from typing import Any

import numpy as np

from rope_stream.backends.constants import BLOCK, count_cells
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.cuda.program import BLOCK_HEIGHT, TILE
from rope_stream.backends.interface import DenoiseParams


class PlaneDenoiser:
    def __init__(self, gpu: Gpu, name: str) -> None:
        self._gpu, self._name = gpu, name
        self.forget_history()

    def forget_history(self) -> None:
        self._has_history = False

    def clean(self, plane: Any, shift: int, grain: DenoiseParams) -> Any:
        gpu, variance = self._gpu, float(grain.temporal_sigma) ** 2
        blocks = tuple(-(-size // BLOCK) for size in plane.shape)
        mean, result = self._buffers(("mean", "clean"), plane.shape, np.uint16)
        kalman_gain, *motion = self._buffers(("kalman_gain", "shifts", "energies"), blocks)
        if self._has_history:
            gpu.launch("measure_motion", blocks, plane, shift, mean, *motion)
        state = (self._has_history, kalman_gain, mean)
        gpu.launch("update_mean", blocks, plane, shift, *motion, variance, *state)
        self._has_history = True

        noise = (kalman_gain, variance, float(grain.quantisation_sigma) ** 2, grain.deadband)
        debanding = (*self._plan_debanding(mean, float(grain.banding)), bool(grain.banding))
        rows = TILE // BLOCK_HEIGHT
        gpu.launch("shrink_bands", mean.shape, mean, *noise, *debanding, result, rows_each=rows)
        return result

    def _plan_debanding(self, mean: Any, max_change: float) -> tuple[Any, Any]:
        shape = count_cells(*mean.shape)
        cells, broad, allowed = self._buffers(("cells", "broad", "allowed"), shape)
        if max_change:
            self._gpu.launch("average_cells", shape, mean, cells)
            self._gpu.launch("blur_cells", shape, cells, broad)
            self._gpu.launch("limit_debanding", shape, cells, broad, max_change, allowed)
        return broad, allowed

    def _buffers(
        self, names: tuple[str, ...], shape: tuple[int, ...], dtype: type = np.float32
    ) -> list[Any]:
        return [self._gpu.buffer(f"{self._name} {name}", shape, dtype) for name in names]
