"""Motion from the running mean to a new frame, as one vector for each block.

OpenCV's DIS runs on the thumbnail at half size, and then one Lucas-Kanade step at full size.
That is as accurate as DIS at full size, in about half the time.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.backends.elementwise import elementwise
from rope_stream.backends.filters import NEAR, block_means, blur, spread_blocks
from rope_stream.backends.formulas import Floats
from rope_stream.engine.scene.stats import mean, quantile
from rope_stream.image.levels import Array

MIN_SIDE = 32
"""Optical flow needs a thumbnail of this many pixels each way."""
SMALLEST_BLOCK = 4
"""In the thumbnail's pixels."""


@dataclass(frozen=True)
class MotionTuning:
    required_error: tuple[float, float] = (0.85, 1.05)
    """A block moves if that leaves under this fraction of its error: alone, and among moving ones.

    Noise alone rarely passes the first, so a fixed camera's picture is never resampled.
    """
    neighbourhood: int = 9
    """The side, in blocks, of the square in which moving blocks vouch for one another."""
    min_error: float = 0.1
    """In levels². It keeps a codec's faint shimmer from counting as motion."""
    patch_stride: int = 8
    iterations: int = 4
    """Of DIS. A shorter stride and more iterations find finer motion, and take longer."""
    damping: float = 0.3
    """A block is refined little unless its squared gradient exceeds this fraction of the noise."""
    max_refinement: float = 1.0
    """In pixels. The gradient says nothing about what lies further off."""
    min_shift: float = 0.2
    """In pixels. Less than this does not show that a resting camera has moved."""
    min_texture: float = 0.2
    """The fraction of the blocks that counts as textured at least, so one walker is no pan."""
    camera_moving: tuple[float, float] = (0.28, 0.4)
    """The camera rests if less than the first fraction of the blocks with texture moves.

    Above the second it moves. Traffic before a fixed camera reaches about a quarter.
    """


TUNING = MotionTuning()


@elementwise(results=7, side=SMALLEST_BLOCK)
def _multiply_gradients(now: Floats, before: Floats, moved: Floats, around: Floats) -> list[Floats]:
    """What `_refine` takes, and the error with no motion. `around` has the moved neighbours."""
    left, right, above, below = around
    x, y, t, still = (right - left) * 0.5, (below - above) * 0.5, now - moved, now - before
    return [x * x, x * y, y * y, x * t, y * t, t * t, still * still]


@elementwise(results=3)
def _refine(tt: Floats, products: Floats, damping: Floats, limits: Floats) -> list[Floats]:
    """Each block's further step across and down, and the error that is left."""
    (xx, xy, yy, xt, yt), (most, min_error) = products, limits
    xx, yy = xx + damping, yy + damping
    determinant = np.maximum(xx * yy - xy * xy, damping * damping)
    dx, dy = (
        np.minimum(np.maximum(n / determinant, -most), most)
        for n in (yy * xt - xy * yt, xx * yt - xy * xt)
    )
    return [dx, dy, tt - np.minimum(dx * xt + dy * yt, tt) + min_error]


class MotionEstimator:
    def __init__(self, side: int) -> None:
        """`side` is a block's, in pixels of the thumbnail, which holds whole blocks."""
        self._side, self._typical_error = side, TUNING.min_error
        self._dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._dis.setFinestScale(0)
        self._dis.setPatchStride(TUNING.patch_stride)
        self._dis.setGradientDescentIterations(TUNING.iterations)
        self.is_camera_moving = False
        self.moved: Array = np.zeros((1, 1), bool)
        """The blocks that clearly moved, by the last estimate."""

    def estimate(self, now: Array, before: Array) -> Array | None:
        """Where each block was, across and down, in the thumbnails' pixels. None if none moved.

        `before` is of the last denoised frame, whose lower noise makes the vectors better.
        """
        if min(now.shape) < MIN_SIDE:
            return None
        vectors = self._search(now, before)
        *products, tt, still_errors = self._compare(now, before, vectors)
        damping = np.float32(TUNING.damping * self._typical_error)
        limits = TUNING.max_refinement, TUNING.min_error
        *steps, errors = _refine(tt, tuple(products), damping, limits)
        still_errors += TUNING.min_error
        (alone, together), square = TUNING.required_error, (TUNING.neighbourhood,) * 2
        support = cv2.blur((errors < alone * still_errors).astype(np.float32), square)
        moves = errors < (alone + (together - alone) * support) * still_errors
        self._typical_error = quantile(np.minimum(errors, still_errors), 0.5)
        has_texture = products[0] + products[2] > self._typical_error
        refined = cv2.medianBlur(vectors + cv2.merge(steps), 3)
        # Noise that a codec renews gives vectors too, but short ones that do not agree.
        agreed = np.hypot(*cv2.split(blur(refined, NEAR))) > TUNING.min_shift
        self.moved = moves & agreed
        moving = mean(self.moved & has_texture) / max(mean(has_texture), TUNING.min_texture)
        self.is_camera_moving = moving > TUNING.camera_moving[not self.is_camera_moving]
        found: Array = cv2.copyTo(refined, moves.view(np.uint8))
        return found if moves.any() else None

    def _search(self, now: Array, before: Array) -> Array:
        # DIS takes 8 bits. A square root spends them on the shadows, as noise allows.
        scale = 240 / (math.sqrt(max(quantile(now[::8, ::8], 0.99), 8) + 4) - 2)
        first, second = (
            cv2.convertScaleAbs(np.sqrt(np.maximum(half, 0) + 4), alpha=scale, beta=-2 * scale)
            for half in (block_means(now, 2), block_means(before, 2))
        )
        flow = self._dis.calc(first, second, None)  # type: ignore[call-overload]
        return cv2.medianBlur(2 * block_means(flow, self._side // 2), 3)

    def _compare(self, now: Array, before: Array, vectors: Array) -> list[Array]:
        """The means of `_multiply_gradients` in and around each block."""
        side, edges = self._side, cv2.BORDER_REPLICATE
        steps, relative = spread_blocks(vectors, side), cv2.INTER_LINEAR | cv2.WARP_RELATIVE_MAP
        moved = cv2.remap(before, steps, None, relative, borderMode=edges)
        wider = cv2.copyMakeBorder(moved, 1, 1, 1, 1, edges)
        around = wider[1:-1, :-2], wider[1:-1, 2:], wider[:-2, 1:-1], wider[2:, 1:-1]
        products = _multiply_gradients(now, before, wider[1:-1, 1:-1], around)
        return [blur(block_means(plane, side // SMALLEST_BLOCK), NEAR) for plane in products]
