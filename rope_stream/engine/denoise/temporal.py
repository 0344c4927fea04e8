"""One plane's running mean, which follows motion and is blended band by band."""

from collections.abc import Sequence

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
        self.spare = pyramid.plane("spare")
        """A plane that holds nothing from the end of `blend` until the next frame."""
        self.gains = pyramid.cells("kalman gain")
        self.changes = pyramid.cells("change")
        self.energies = pyramid.cells("residual energy")
        self._coarser_residuals = pyramid.planes("residual", 1)
        self._coarser_updates = pyramid.planes("update", 1)
        pyramid.workspace.clear(self.mean)
        self._has_history = False

    def follow_motion(self, vectors: Sequence[Array], block: tuple[int, int]) -> None:
        """`vectors` is each block's motion down and across."""
        self._kernels.warp(self.spare, self.mean, *vectors, *block)
        self.mean, self.spare = self.spare, self.mean

    def compare(self, plane: Array, row_terms: Array) -> None:
        """Measure how the new plane differs from the mean, into `energies`."""
        self._residuals = residuals = [self.spare, *self._coarser_residuals]
        self._kernels.subtract_mean(residuals[0], plane, row_terms, self.mean)
        self._pyramid.build(residuals)
        for band in range(BANDS):
            self._kernels.measure_band(self.energies[band], residuals[band], residuals[band + 1])

    def blend(self, variances: Array, noise_map: Array, luma_changes: Sequence[Array]) -> None:
        tuning, residuals = self._tuning, self._residuals
        updates = [self.mean, *self._coarser_updates]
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
            self._kernels.blend_band(
                updates[band],
                float(band == 0),
                residuals[band],
                residuals[band + 1],
                self.gains[band],
                updates[band + 1],
            )
        self._has_history = True
