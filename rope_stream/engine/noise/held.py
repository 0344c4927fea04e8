"""Noise as a resting camera's codec leaves it: held for many frames, and uneven over the view.

From one frame to the next it hardly changes. So each patch is compared with itself about a second
earlier, where nothing has moved, and keeps its own reading.
"""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.backends.filters import NEAR, blur
from rope_stream.engine.noise.patches import DETAIL_BANDS, measure_bands
from rope_stream.engine.scene.stats import LOG_OFFSET, quantile
from rope_stream.image.levels import Array


@dataclass(frozen=True)
class HeldTuning:
    readings_back: int = 3
    """How far back a patch is compared. Further sees noise that is held longer, and more motion."""
    passing: float = 6.0
    """Something is passing if a patch's mean changes by this many times what is usual."""
    shifted: float = 0.12
    """Or if a shift explains this fraction of its change, as it does when someone sways."""
    smoothing: float = 0.3
    """The weight of a new reading."""
    margin: float = 1.3
    """Only what exceeds this many times the fresh noise counts as held. Both are estimates."""
    max_spread: float = 30.0
    """The most by which a place's variance may exceed the median. More is leaves or water."""


TUNING = HeldTuning()
AROUND = np.ones((3, 3), np.uint8)
MIN_ENERGY = 1e-6


def _find_shifted_fraction(now: Array, before: Array) -> Array:
    """The part of each patch's change that its gradient explains. Noise has next to none."""
    total, change = now + before, (now - before)[..., 1:-1, 1:-1]
    change = change - change.mean(axis=(-2, -1), keepdims=True)
    down = total[..., 2:, 1:-1] - total[..., :-2, 1:-1]
    across = total[..., 1:-1, 2:] - total[..., 1:-1, :-2]
    parts = np.stack([down, across, change], -3).reshape(*now.shape[:-2], 3, -1)
    (yy, xy, yt), (_, xx, xt), (_, _, tt) = np.moveaxis(parts @ parts.mT, (-2, -1), (0, 1))
    yy, xx = yy * 1.01 + MIN_ENERGY, xx * 1.01 + MIN_ENERGY  # A straight edge has one direction.
    explained = (xx * yt * yt - 2 * xy * xt * yt + yy * xt * xt) / (xx * yy - xy * xy)
    fraction: Array = explained / (tt + MIN_ENERGY)
    return fraction


def _find_calm(now: Array, before: Array) -> Array:
    """Whether nothing has moved in each of luma's patches, or beside it."""
    steps = np.abs((now - before).mean(axis=(-2, -1)))
    is_passed = steps > TUNING.passing * quantile(steps, 0.5) + LOG_OFFSET
    is_passed = cv2.dilate(is_passed.view(np.uint8), AROUND) > 0
    # Noise looks like a shift here and there, but not in several neighbours at once.
    shifted = _find_shifted_fraction(now, before)
    calm: Array = ~is_passed & (
        np.maximum(shifted / 2, cv2.blur(shifted, AROUND.shape)) < TUNING.shifted
    )
    return calm


class HeldNoise:
    """The readings of one view."""

    def __init__(self, first: Array) -> None:
        self._earlier = deque([first], maxlen=TUNING.readings_back)
        self.grid = first.shape[1:3]
        self._energies = np.zeros((len(first), *self.grid, DETAIL_BANDS), np.float32)
        self._weights = np.zeros(self.grid, np.float32)
        """Their quotient is each patch's mean reading, in which newer ones count for more."""
        self._moved = np.zeros(self.grid, np.uint8)
        """For how many more readings each patch will be compared across a movement."""

    def note_motion(self, moved: Array) -> None:
        around = cv2.resize(moved.astype(np.float32), self.grid[::-1], interpolation=cv2.INTER_AREA)
        self._moved[around > 0.5] = TUNING.readings_back

    def read(self, patches: Array, fresh: Array, *, is_kept: bool) -> Array:
        """The variance beyond the `fresh` one, for each plane, band, row and column of patches.

        Patches that are kept serve for later ones to be compared with.
        """
        self._compare(patches, self._earlier[0].copy())
        if is_kept:
            self._earlier.append(patches)
        surplus = np.maximum(self._pool() - TUNING.margin * fresh[:, :DETAIL_BANDS], 0)
        # Noise is everywhere. What changes in only a part of the view is something that moves.
        ranked = np.sort(surplus.reshape(*surplus.shape[:2], 1, -1))
        surplus = np.minimum(surplus, TUNING.max_spread * ranked[..., ranked.shape[-1] // 2, None])
        # The last band is wider than a patch. In white noise it has a fourth of the one before.
        return np.concatenate([surplus, surplus[:, -1:] / 4], axis=1, dtype=np.float32)

    def _compare(self, now: Array, before: Array) -> None:
        new, old = (
            patches[0].mean(axis=(-2, -1)).clip(0) + LOG_OFFSET for patches in (now, before)
        )
        before[0] *= quantile(new / old, 0.5)  # The exposure may have changed.
        weights = np.float32(TUNING.smoothing) * (
            _find_calm(now[0], before[0]) & (self._moved == 0)
        )
        self._moved[self._moved > 0] -= 1
        # Where something moves, the last reading is forgotten too, but more slowly.
        kept = 1 - np.maximum(weights, TUNING.smoothing / 4)
        reading = measure_bands(now - before) / 2  # The difference holds the noise of both.
        self._energies = self._energies * kept[..., None] + reading * weights[..., None]
        self._weights = self._weights * kept + weights

    def _pool(self) -> Array:
        """Each patch's readings with its neighbours'. They fall to 0 where none is calm."""
        weights = blur(self._weights, NEAR)[..., None] + TUNING.smoothing / 8
        variances: Array = np.array([blur(plane, NEAR) for plane in self._energies]) / weights
        return variances.transpose(0, 3, 1, 2)
