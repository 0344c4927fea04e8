"""Motion from the running mean to a new frame, as one vector for each block."""

from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.filters import NEAR, block_means, blur, spread_blocks
from rope_stream.engine.denoise.flow import MIN_SIDE, BlockFlow
from rope_stream.engine.scene.stats import quantile
from rope_stream.image.levels import Array

REQUIRED_ERROR = (0.85, 1.05)
"""A block moves if that leaves under this fraction of its error: alone, and among moving blocks.

Noise alone rarely passes the first, so a fixed camera's picture is never resampled.
"""
NEIGHBOURHOOD = (9, 9)
MIN_ERROR = np.float32(0.1)
"""In levels². It keeps a codec's faint shimmer from counting as motion."""
CHANGED = 4.0
"""With a fixed camera, motion is sought only around blocks with this many times the usual error."""
CODEC_ERROR = 1.0
"""In levels², on top of that. A codec that refreshes a block changes it by less."""
CAMERA_MOVING = 0.3
"""Once this fraction of the blocks moves, the whole picture is searched."""
FULL_SEARCH_EVERY = 10
"""Frames. It finds a drift that is too slow to make any block stand out."""
REFERENCE_WEIGHT = 0.3
"""The new thumbnail's weight in the reference, where the two match. Lower is less noisy."""


Blocks = tuple[slice, slice]


class Motion(NamedTuple):
    """Where each block of the new frame was in the last, in luma pixels from where it is now."""

    down: Array
    across: Array
    block: int
    """A block's side in luma pixels."""


class MotionEstimator:
    """Matches each thumbnail against a running mean of the earlier ones, which is less noisy."""

    def __init__(self, thumbnail: Array, factor: int, block: int) -> None:
        self._reference, self._factor = thumbnail.copy(), factor
        self.side = block // factor
        """Of a block, in pixels of the thumbnail."""
        self._flow = BlockFlow(thumbnail.shape, self.side)
        self._typical_error = float(MIN_ERROR)
        self._frames_to_full_search = 0

    def estimate(self, thumbnail: Array) -> Motion | None:
        """For a thumbnail in levels. None if nothing moved."""
        if min(thumbnail.shape) < MIN_SIDE:
            return None
        difference = thumbnail - self._reference
        errors = self._measure_error(difference)
        vectors = np.zeros((*errors.shape, 2), np.float32)
        is_full_search = self._frames_to_full_search == 0
        self._frames_to_full_search -= 1
        whole = slice(0, errors.shape[0]), slice(0, errors.shape[1])
        for blocks in [whole] if is_full_search else self._surround_changes(errors):
            area = self._pixels_of(blocks)
            found = self._search(thumbnail, area, difference[area], errors[blocks])
            vectors[blocks], errors[blocks] = found
        moving = np.count_nonzero(vectors) / vectors.size
        if is_full_search or moving > CAMERA_MOVING:
            self._typical_error = quantile(errors, 0.5)
            self._frames_to_full_search = 0 if moving > CAMERA_MOVING else FULL_SEARCH_EVERY
        old_weights = np.minimum(2 * self._typical_error / errors, 1 - REFERENCE_WEIGHT)
        difference *= spread_blocks(old_weights, self.side, self.side, difference)
        np.subtract(thumbnail, difference, out=self._reference)
        if not moving:
            return None
        across, down = (vectors[..., n] * np.float32(self._factor) for n in range(2))
        return Motion(down, across, self.side * self._factor)

    def skip(self, thumbnail: Array) -> None:
        """Search nothing in this frame, but be ready to in the next."""
        self._reference[...] = thumbnail
        self._frames_to_full_search = 0

    def _pixels_of(self, blocks: Blocks) -> tuple[slice, slice]:
        rows, columns = (slice(part.start * self.side, part.stop * self.side) for part in blocks)
        return rows, columns

    def _surround_changes(self, errors: Array) -> list[Blocks]:
        """Boxes around all that changed, with room for optical flow to work. No two overlap."""
        changed = errors > CHANGED * self._typical_error + CODEC_ERROR
        size = 2 * -(-MIN_SIDE // self.side) + 1
        covered = cv2.dilate(changed.view(np.uint8), np.ones((size, size), np.uint8))
        while True:
            outlines, _ = cv2.findContours(covered, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
            boxes = [np.s_[y : y + h, x : x + w] for x, y, w, h in map(cv2.boundingRect, outlines)]
            if all(covered[box].all() for box in boxes):
                return boxes
            for box in boxes:
                covered[box] = 1

    def _search(
        self, thumbnail: Array, area: tuple[slice, slice], difference: Array, still_errors: Array
    ) -> tuple[Array, Array]:
        """The area's vectors and errors. Where a block moves, `difference` is updated."""
        vectors = self._flow.find(thumbnail, self._reference, area, self._typical_error)
        moved_difference = thumbnail[area] - self._flow.move(self._reference, area, vectors)
        errors = self._measure_error(moved_difference)
        alone, together = REQUIRED_ERROR
        support = cv2.blur((errors < alone * still_errors).astype(np.float32), NEIGHBOURHOOD)
        moves = errors < (alone + (together - alone) * support) * still_errors
        is_moved = spread_blocks(moves.view(np.uint8), self.side, self.side, difference).view(bool)
        np.copyto(difference, moved_difference, where=is_moved)
        return vectors * moves[..., None], np.where(moves, errors, still_errors)

    def _measure_error(self, difference: Array) -> Array:
        return blur(block_means(difference * difference, self.side), NEAR) + MIN_ERROR
