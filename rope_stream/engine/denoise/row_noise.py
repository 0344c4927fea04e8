"""Readout noise, which gives each row of a sensor its own offset in each frame."""

import cv2
import numpy as np

from rope_stream.engine.scene.stats import quantile
from rope_stream.image.levels import Array

ROW_WINDOW = 15
"""A row's offset is measured against the mean of this many rows around it."""
NEGLIGIBLE_SIGMA = 0.03
REST_FRAMES = 12
"""Most cameras have no row noise. Once it is found negligible, it is not sought for this long."""
MEDIAN_TO_SIGMA = 1 / 0.6745


def _robust_variance(values: Array) -> float:
    return (MEDIAN_TO_SIGMA * quantile(np.abs(values), 0.5)) ** 2


def _row_medians(plane: Array) -> Array:
    ranked, count = np.sort(plane, axis=1), plane.shape[1]
    medians: Array = (ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2
    return medians


class RowNoise:
    """Finds offsets that both halves of a row share, and that are new in each frame."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._resting = 0

    def estimate(self, segments: Array, max_offset: float) -> Array:
        """Each row's offset, in levels like the segments."""
        if self._resting or segments.shape[1] < 2:
            self._resting = max(self._resting - 1, 0)
            return np.zeros(len(segments), np.float32)
        detail = segments - cv2.blur(segments, (1, ROW_WINDOW))
        left, right = map(_row_medians, np.array_split(detail, 2, axis=1))
        offsets = (left + right) / 2
        last, self._last = self._last, offsets
        # Lines in the scene stay from frame to frame, so the first frame cannot tell.
        fresh = 0.0 if last is None else _robust_variance(offsets - last) / 2
        total, error = _robust_variance(offsets), _robust_variance((left - right) / 2)
        variance = max(min(total, fresh) - error, 0.0)
        if last is not None and variance < NEGLIGIBLE_SIGMA**2:
            self._last, self._resting = None, REST_FRAMES
        limit = min(3 * variance**0.5, max_offset)
        shrunk: Array = offsets.clip(-limit, limit) * (variance / (total + 1e-9))
        return shrunk
