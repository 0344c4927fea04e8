"""Steadying the curve over time. Nothing here looks ahead, so files and live sources agree."""

from collections.abc import Callable

import numpy as np

from rope_stream.engine.scene.cuts import CutDetector, is_same_scene
from rope_stream.engine.scene.easing import approach, ramp
from rope_stream.engine.scene.stats import PEDESTAL, Glance, mean, quantile
from rope_stream.engine.tone.deflicker import Deflicker
from rope_stream.image.levels import IDENTITY, Curve

TARGET_LIFE = 0.12
"""The average hides what happens within this share of its time, so ROPE can skip frames."""
LONGEST_TARGET_LIFE_S = 0.18
NEW_LIGHT = 0.04
FLASH_S = 0.5
"""A scene that returns within this time was only interrupted, and takes up its old curve."""
BACKGROUND_S = 3.0
INTRUDER = 0.4
"""The logarithm of how much brighter than the background a passing light is."""
INTRUDER_DRAG = 40.0
STIRRING = (0.06, 0.15)
DAZZLING_LEVEL = 150.0
DAZZLING_EXCESS = 25.0


class SmoothedShot:
    """The curve of one shot: an exponential average that starts from the first frame's."""

    def __init__(self, target: Curve, glance: Glance, smoothing_s: float) -> None:
        self.curve = target
        self.glance = glance
        self._smoothing_s = smoothing_s

    def follow(self, target: Curve, glance: Glance, elapsed_s: float) -> Curve:
        self.curve = self.curve + (target - self.curve) * approach(elapsed_s, self._smoothing_s)
        self.glance = glance
        return self.curve


class GuardedShot(SmoothedShot):
    """Also cancels flicker, sits out passing lights and fades, and never dazzles."""

    def __init__(self, target: Curve, glance: Glance, smoothing_s: float) -> None:
        super().__init__(target, glance, smoothing_s)
        self._deflicker = Deflicker(glance, target)
        self._background = glance.log_luma.copy()

    def follow(self, target: Curve, glance: Glance, elapsed_s: float) -> Curve:
        intrusion = self._measure_intrusion(glance, elapsed_s)
        pace = 0 if self._deflicker.is_dimming else 1 / (1 + INTRUDER_DRAG * intrusion)
        smoothed = super().follow(target, glance, elapsed_s * pace)
        steadied = self._deflicker.steady(glance, smoothed, elapsed_s)
        retreat = self._measure_dazzle(steadied, target, glance)
        self.curve = smoothed + (target - smoothed) * retreat
        return steadied + (target - steadied) * retreat

    def _measure_intrusion(self, glance: Glance, elapsed_s: float) -> float:
        """The share of the picture that is newly lit while the rest is not."""
        change = glance.log_luma - self._background
        self._background += change * approach(elapsed_s, BACKGROUND_S)
        # Under a pan or a fade everything changes, and the curve has to keep up.
        stillness = 1 - ramp(quantile(np.abs(change), 0.5), *STIRRING)
        return stillness * mean(change > INTRUDER)

    @staticmethod
    def _measure_dazzle(curve: Curve, target: Curve, glance: Glance) -> float:
        """The share of the way to the frame's own curve that keeps the picture from glaring."""
        middle = round(quantile(glance.value, 0.5))
        allowed = max(target[middle] + DAZZLING_EXCESS, DAZZLING_LEVEL)
        excess = curve[middle] - allowed
        return float(excess / (curve[middle] - target[middle])) if excess > 0 else 0.0


class Steadier:
    """Follows one shot at a time, and starts afresh at a cut."""

    def __init__(self, smoothing_s: float, *, guarded: bool) -> None:
        self._smoothing_s = smoothing_s
        self._kind = GuardedShot if guarded else SmoothedShot
        self._cuts = CutDetector()
        self._shot: SmoothedShot | None = None
        self._interrupted: SmoothedShot | None = None
        self._interrupted_s = 0.0
        self._target, self._target_age_s, self._lit = IDENTITY, 0.0, 0.0
        self.is_settled = False
        """Whether the last frame belonged to the same shot as the one before it."""
        self._target_life_s = min(smoothing_s * TARGET_LIFE, LONGEST_TARGET_LIFE_S) * guarded

    def steady(self, find_target: Callable[[], Curve], glance: Glance, elapsed_s: float) -> Curve:
        if not self._smoothing_s:
            return find_target()
        if self._interrupted_s > FLASH_S:
            self._interrupted = None
        self._interrupted_s += elapsed_s
        is_cut = self._cuts.is_cut(glance, elapsed_s)
        self.is_settled = not is_cut
        self._target_age_s += elapsed_s
        if is_cut or self._is_target_stale(glance):
            self._target, self._target_age_s, self._lit = find_target(), 0.0, glance.brightness
        target = self._target
        if not is_cut and self._shot:
            return self._shot.follow(target, glance, elapsed_s)
        if self._interrupted and is_same_scene(self._interrupted.glance, glance):
            self._shot, self._interrupted = self._interrupted, None
            return self._shot.follow(target, glance, elapsed_s)
        if not self._interrupted:
            self._interrupted, self._interrupted_s = self._shot, 0.0
        self._shot = self._kind(target, glance, self._smoothing_s)
        return target

    def _is_target_stale(self, glance: Glance) -> bool:
        is_relit = abs(glance.brightness - self._lit) > NEW_LIGHT * (self._lit + PEDESTAL)
        return is_relit or self._target_age_s >= self._target_life_s
