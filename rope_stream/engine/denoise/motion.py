"""Motion from the running mean to a new frame, as one vector for each block."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.filters import NEAR, block_means, blur
from rope_stream.engine.scene.stats import quantile
from rope_stream.image.levels import Array

MIN_SIDE = 32
"""Optical flow needs a thumbnail of this many pixels each way."""
REQUIRED_ERROR = (0.85, 1.05)
"""A block moves if that leaves under this fraction of its error: alone, and among moving blocks.

Noise alone rarely passes the first, so a fixed camera's picture is never resampled.
"""
NEIGHBOURHOOD = (9, 9)
MIN_ERROR = np.float32(0.1)
"""In levels². It keeps a codec's faint shimmer from counting as motion."""
CHANGED = 4.0
"""With a fixed camera, motion is sought only around blocks with this many times the usual error."""
CAMERA_MOVING = 0.3
"""Once this fraction of the blocks moves, the whole picture is searched."""
FULL_SEARCH_EVERY = 10
"""Frames. It finds a drift that is too slow to make any block stand out."""
REFERENCE_WEIGHT = 0.3
"""The new thumbnail's weight in the reference, where the two match. Lower is less noisy."""


class Motion(NamedTuple):
    """Where each block of the new frame was in the last, in luma pixels from where it is now."""

    down: Array
    across: Array
    block: int
    """A block's side in luma pixels."""


def _create_flow() -> cv2.DISOpticalFlow:
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    flow.setFinestScale(0)
    flow.setPatchStride(7)
    flow.setGradientDescentIterations(6)
    return flow


class MotionEstimator:
    """Matches each thumbnail against a running mean of the earlier ones, which is less noisy."""

    def __init__(self, thumbnail: Array, factor: int, block: int) -> None:
        self._reference, self._factor = thumbnail.copy(), factor
        self.side = block // factor
        """Of a block, in pixels of the thumbnail."""
        self._flow = _create_flow()
        self._positions = np.dstack(list(np.indices(thumbnail.shape, np.float32))[::-1])
        self._typical_error = 0.0
        self._frames_to_full_search = 0

    def estimate(self, thumbnail: Array) -> Motion | None:
        """For a thumbnail in levels. None if nothing moved."""
        if min(thumbnail.shape) < MIN_SIDE:
            return None
        errors = self._measure_error(thumbnail, self._reference)
        vectors = np.zeros((*errors.shape, 2), np.float32)
        is_full_search = self._frames_to_full_search == 0
        self._frames_to_full_search -= 1
        changed = is_full_search | (errors > CHANGED * self._typical_error)
        if changed.any():
            blocks = self._surround(changed)
            vectors[blocks], errors[blocks] = self._search(thumbnail, blocks, errors[blocks])
        moving = np.count_nonzero(vectors) / vectors.size
        if is_full_search or moving > CAMERA_MOVING:
            self._typical_error = quantile(errors, 0.5)
            self._frames_to_full_search = 0 if moving > CAMERA_MOVING else FULL_SEARCH_EVERY
        weight = self._spread(
            np.maximum(1 - 2 * self._typical_error / errors, REFERENCE_WEIGHT), thumbnail
        )
        self._reference += weight * (thumbnail - self._reference)
        if not moving:
            return None
        across, down = (vectors[..., n] * np.float32(self._factor) for n in range(2))
        return Motion(down, across, self.side * self._factor)

    def _surround(self, changed: Array) -> tuple[slice, slice]:
        """The blocks around all that changed, with room for optical flow to work."""
        left, top, width, height = cv2.boundingRect(changed.view(np.uint8))
        margin = -(-MIN_SIDE // self.side)
        rows = slice(max(top - margin, 0), top + height + margin)
        return rows, slice(max(left - margin, 0), left + width + margin)

    def _search(
        self, thumbnail: Array, blocks: tuple[slice, slice], still_errors: Array
    ) -> tuple[Array, Array]:
        """Move the reference's blocks where that matches better. Returns vectors and errors."""
        area = tuple(slice(part.start * self.side, part.stop * self.side) for part in blocks)
        now, before = thumbnail[area], self._reference[area]
        vectors = self._find_vectors(now, before)
        positions, edges = self._positions[area] + self._spread(vectors, now), cv2.BORDER_REPLICATE
        moved = cv2.remap(self._reference, positions, None, cv2.INTER_CUBIC, borderMode=edges)
        errors = self._measure_error(now, moved)
        alone, together = REQUIRED_ERROR
        support = cv2.blur((errors < alone * still_errors).astype(np.float32), NEIGHBOURHOOD)
        moves = errors < (alone + (together - alone) * support) * still_errors
        np.copyto(before, moved, where=self._spread(moves.view(np.uint8), now).view(bool))
        return vectors * moves[..., None], np.where(moves, errors, still_errors)

    def _find_vectors(self, now: Array, before: Array) -> Array:
        # Optical flow takes 8 bits. A square root spends them on the shadows, as noise allows.
        scale = 240 / (math.sqrt(max(quantile(now[::4, ::4], 0.99), 8) + 4) - 2)
        first, second = (
            cv2.convertScaleAbs(np.sqrt(np.maximum(plane, 0) + 4), alpha=scale, beta=-2 * scale)
            for plane in (now, before)
        )
        flow = self._flow.calc(first, second, None)  # type: ignore[call-overload]
        return cv2.medianBlur(block_means(flow, self.side), 3)

    def _spread(self, blocks: Array, like: Array) -> Array:
        spread = cv2.resize(blocks, None, None, self.side, self.side, cv2.INTER_NEAREST)
        return spread[: like.shape[0], : like.shape[1]]

    def _measure_error(self, thumbnail: Array, predicted: Array) -> Array:
        return blur(block_means((thumbnail - predicted) ** 2, self.side), NEAR) + MIN_ERROR
