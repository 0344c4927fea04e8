"""Optical flow between two thumbnails, as one vector for each block."""

import math

import cv2
import numpy as np

from rope_stream.backends.filters import NEAR, block_means, blur, spread_blocks
from rope_stream.engine.scene.stats import quantile
from rope_stream.image.levels import Array

MIN_SIDE = 32
"""Optical flow needs a thumbnail of this many pixels each way."""
DAMPING = 0.3
"""A block is refined little unless its squared gradient exceeds this fraction of the noise."""
MAX_REFINEMENT = 1.0
"""In pixels. The gradient says nothing about what lies further off."""


class BlockFlow:
    """OpenCV's DIS at half size, then one Lucas-Kanade step at full size.

    That is as accurate as DIS at full size, in about half the time.
    """

    def __init__(self, shape: tuple[int, ...], side: int) -> None:
        self._side = side
        self._positions = np.dstack(list(np.indices(shape, np.float32))[::-1])
        self._dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._dis.setFinestScale(0)
        self._dis.setPatchStride(7)
        self._dis.setGradientDescentIterations(5)

    def find(self, now: Array, before: Array, area: tuple[slice, slice], noise: float) -> Array:
        """Where each block of the area was before, across and down. `noise` is a variance."""
        vectors = self._search(now[area], before[area])
        vectors += self._refine(now[area], self.move(before, area, vectors), noise)
        return cv2.medianBlur(vectors, 3)

    def move(self, before: Array, area: tuple[slice, slice], vectors: Array) -> Array:
        """The area, with each block taken from where its vector points."""
        positions = self._positions[area]
        positions = positions + spread_blocks(vectors, self._side, self._side, positions)
        return cv2.remap(before, positions, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    def _search(self, now: Array, before: Array) -> Array:
        # DIS takes 8 bits. A square root spends them on the shadows, as noise allows.
        scale = 240 / (math.sqrt(max(quantile(now[::8, ::8], 0.99), 8) + 4) - 2)
        first, second = (
            cv2.convertScaleAbs(np.sqrt(np.maximum(half, 0) + 4), alpha=scale, beta=-2 * scale)
            for half in (block_means(now, 2), block_means(before, 2))
        )
        flow = self._dis.calc(first, second, None)  # type: ignore[call-overload]
        return cv2.medianBlur(2 * block_means(flow, self._side // 2), 3)

    def _refine(self, now: Array, moved: Array, noise: float) -> Array:
        across, down = (
            cv2.Sobel(moved, -1, dx, 1 - dx, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE)
            for dx in (1, 0)
        )
        change = now - moved
        pairs = (across, across), (across, down), (down, down), (across, change), (down, change)
        xx, xy, yy, xt, yt = (blur(block_means(a * b, self._side), NEAR) for a, b in pairs)
        xx, yy = xx + DAMPING * noise, yy + DAMPING * noise
        steps = np.dstack([yy * xt - xy * yt, xx * yt - xy * xt])
        steps /= np.maximum(xx * yy - xy * xy, (DAMPING * noise) ** 2)[..., None]
        return steps.clip(-MAX_REFINEMENT, MAX_REFINEMENT)
