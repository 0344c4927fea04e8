"""One plane's running mean, which follows motion and is blended band by band."""

from collections.abc import Sequence

import numpy as np

from rope_stream.engine.denoise.noise import BANDS
from rope_stream.engine.denoise.pyramid import Pyramid
from rope_stream.engine.denoise.tuning import Tuning
from rope_stream.image.levels import Array

NO_HISTORY = 1e12
"""Process noise that makes every gain exactly 1."""


class TemporalFilter:
    def __init__(self, pyramid: Pyramid, tuning: Tuning) -> None:
        self._pyramid, self._kernels, self._tuning = pyramid, pyramid.workspace.kernels, tuning
        self.mean = pyramid.plane("mean")
        self._spare = pyramid.plane("spare")
        self.gains = pyramid.cells("kalman gain")
        self.changes = pyramid.cells("change")
        self.energies = pyramid.cells("residual energy")
        self._residuals, self._updates = (
            dict(enumerate(pyramid.planes(name, 1), 1)) for name in ("residual", "update")
        )
        pyramid.workspace.clear(self.mean)
        self._has_history = False

    def follow_motion(self, vectors: Sequence[Array], block: tuple[int, int]) -> None:
        """`vectors` is each block's motion down and across."""
        moves = (vectors[0] != 0) | (vectors[1] != 0)
        # Only moving blocks are warped. Then the smaller group is copied to join the larger.
        is_mostly_moving = 2 * np.count_nonzero(moves) > moves.size
        copied = (moves != is_mostly_moving).astype(np.float32)
        down, across, copied = self._pyramid.upload("motion", [*vectors, copied])
        self._kernels.warp_blocks(self._spare, self.mean, down, across, *block)
        if is_mostly_moving:
            self.mean, self._spare = self._spare, self.mean
        self._kernels.copy_blocks(self.mean, self._spare, copied, *block)

    def compare(self, plane: Array, row_terms: Array) -> None:
        """Measure how the new plane differs from the mean, into `energies`."""
        kernels, residuals = self._kernels, self._residuals
        self._new = plane, row_terms
        kernels.downsample_residual(residuals[1], *self._new, self.mean)
        kernels.measure_finest_band(self.energies[0], *self._new, self.mean, residuals[1])
        for band in range(1, BANDS):
            if band + 1 < BANDS:
                kernels.downsample(residuals[band + 1], residuals[band])
            kernels.measure_band(self.energies[band], residuals[band], residuals[band + 1])

    def blend(self, variances: Array, noise_map: Array, luma_changes: Sequence[Array]) -> None:
        tuning, residuals, updates = self._tuning, self._residuals, self._updates
        for band in reversed(range(BANDS)):
            self._kernels.update_kalman_gain(
                self.gains[band],
                self.changes[band],
                self.energies[band],
                self.changes[band + 1],
                luma_changes[band],
                noise_map,
                float(variances[band]),
                tuning.allowance,
                tuning.change_weight,
                tuning.coarser_weight,
                tuning.luma_weight,
                tuning.process_noise if self._has_history else NO_HISTORY,
            )
            coarser = residuals[band + 1], self.gains[band], updates[band + 1]
            if band:
                self._kernels.blend_band(updates[band], residuals[band], *coarser)
            else:
                self._kernels.blend_finest_band(self.mean, *self._new, *coarser)
        self._has_history = True
