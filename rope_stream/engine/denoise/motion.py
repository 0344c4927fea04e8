"""Steering the back end's motion search, and telling from it whether the camera moves."""

from dataclasses import dataclass

import numpy as np

from rope_stream.backends.filters import NEAR, blur
from rope_stream.backends.geometry import PHASE_BITS, PyramidLayout
from rope_stream.backends.interface import Motion
from rope_stream.backends.motion import SearchTuning
from rope_stream.engine.scene.stats import mean, quantile
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_BITS, Encoding


@dataclass(frozen=True)
class MotionTuning:
    required_error: tuple[float, float] = (0.8, 1.15)
    """A block moves if that leaves under this fraction of its error: alone, and among moving ones.

    Noise alone rarely passes the first, so a fixed camera's picture is never resampled.
    """
    own_allowance: float = 1.4
    """See `SearchTuning.own_allowance`. Higher drags the background beside what moves."""
    min_error: float = 0.1
    """In levels². It keeps a codec's faint shimmer from counting as motion."""
    damping: float = 0.12
    """A block is refined little unless its squared slope exceeds this fraction of the noise."""
    min_shift: float = 0.13
    """In the search's pixels. Less than this does not show that a resting camera has moved."""
    min_texture: float = 0.2
    """The fraction of the blocks that counts as textured at least, so one walker is no pan."""
    camera_rests: float = 0.25
    """The camera counts as resting once less than this fraction of the textured blocks moves."""
    camera_moves: float = 0.37
    """It counts as moving above this fraction. Traffic before a fixed camera reaches about 0.3."""


TUNING = MotionTuning()


class MotionModel:
    """Of one shot."""

    def __init__(self, geometry: PyramidLayout, encoding: Encoding) -> None:
        per_u16 = 2.0 ** (geometry.sample_bits - U16_BITS)
        self._units = encoding.black * per_u16, 1 / (encoding.u16_per_level * per_u16)
        self._min_shift = TUNING.min_shift * (1 << geometry.search_level + PHASE_BITS)
        self._typical_error = TUNING.min_error
        self.is_camera_moving = False

    def tune_search(self) -> SearchTuning:
        damping = TUNING.damping * self._typical_error
        fields = (
            *self._units,
            damping,
            TUNING.min_error,
            *TUNING.required_error,
            TUNING.own_allowance,
        )
        return SearchTuning(*np.array(fields, np.float32))

    def learn(self, motion: Motion) -> Array:
        """Returns which blocks clearly moved."""
        self._typical_error = quantile(motion.errors, 0.5)
        has_texture = motion.texture > self._typical_error
        # Noise that a codec renews gives vectors too, but short ones that do not agree.
        down, across = (blur(part, NEAR) for part in motion.vectors.astype(np.float32))
        agree = down * down + across * across > self._min_shift**2
        moved: Array = motion.vectors.any(axis=0) & agree
        moving = mean(moved & has_texture) / max(mean(has_texture), TUNING.min_texture)
        limit = TUNING.camera_rests if self.is_camera_moving else TUNING.camera_moves
        self.is_camera_moving = moving > limit
        return moved
