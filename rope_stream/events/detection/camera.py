"""Noticing that the camera itself moves, which makes everything in view seem to."""

import math

import cv2
import numpy as np

from rope_stream.events.detection.samples import Sample
from rope_stream.image.levels import Array

INTERVAL_S, REFERENCE_S = 0.55, 2.0
"""This often the view is compared with an earlier one, which is at most that old."""
TILES = (8, 6)
MIN_TEXTURE = 0.5
"""In levels. A tile with fainter detail than this shows noise or a codec's blocks."""
HIDDEN = 2.0
"""A tile whose detail grows or fades by this factor shows something else, and is left out."""
MIN_LIKENESS = 0.8
"""A tile's detail correlates less than this once it has shifted by about a cell."""
MIN_TILES, SHIFTED_TILES = 12, 0.8
"""The camera has moved if that many tiles have texture, and this fraction of them has shifted."""
MIN_SHIFT = 1.5
"""In cells."""
PAUSE_S = 3.0

Period = tuple[float, float]


def merge_spans(spans: list[Period], pause_s: float = PAUSE_S) -> list[Period]:
    merged: list[Period] = []
    for start_s, end_s in sorted(spans):
        if merged and start_s <= merged[-1][1] + pause_s:
            merged[-1] = merged[-1][0], max(end_s, merged[-1][1])
        else:
            merged.append((start_s, end_s))
    return merged


def _find_detail(cells: Array) -> Array:
    """Between the size of noise and that of uneven light."""
    return cv2.subtract(cv2.GaussianBlur(cells, (3, 3), 0), cv2.blur(cells, (7, 7)))


def _has_shifted(now: Array, before: Array) -> bool:
    shared, new, old = (
        cv2.resize(product, TILES, interpolation=cv2.INTER_AREA)
        for product in (now * before, now * now, before * before)
    )
    has_texture = np.minimum(new, old) > np.maximum(
        MIN_TEXTURE**2, np.maximum(new, old) / HIDDEN**2
    )
    has_shifted = (shared < MIN_LIKENESS * np.sqrt(new * old))[has_texture]
    if len(has_shifted) < MIN_TILES or has_shifted.mean() < SHIFTED_TILES:
        return False
    # Noise can drown the detail too, but what is left of it then still matches best in place.
    # Only its sign counts, or a bright caption would outweigh the scene.
    shift, _ = cv2.phaseCorrelate(np.sign(before), np.sign(now))
    return math.hypot(*shift) >= MIN_SHIFT


class CameraWatch:
    def __init__(self) -> None:
        self._reference: Array | None = None
        self._reference_s = self._last_s = -np.inf
        self.spans: list[Period] = []
        """When the camera moved."""

    def has_come_to_rest(self, sample: Sample) -> bool:
        """Call it for every sample."""
        if (time_s := sample.time_s) - self._last_s < INTERVAL_S:
            return False
        was_moving = bool(self.spans) and self.spans[-1][1] == self._last_s
        detail = _find_detail(sample.cells)
        if has_moved := self._reference is not None and _has_shifted(detail, self._reference):
            self.spans[-1:] = merge_spans([*self.spans[-1:], (self._last_s, time_s)])
        if has_moved or time_s - self._reference_s >= REFERENCE_S:
            self._reference, self._reference_s = detail, time_s
        self._last_s = time_s
        return was_moving and not has_moved
