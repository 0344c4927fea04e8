"""Smoothing the curve over time. Nothing looks ahead, so files and live sources agree."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rope_stream.engine.scene.cuts import is_same_scene
from rope_stream.engine.scene.stats import FrameStats, ema_alpha, mean, quantile, smoothstep
from rope_stream.engine.tone.curves import Curves
from rope_stream.engine.tone.deflicker import Deflicker
from rope_stream.image.levels import Curve


@dataclass(frozen=True)
class SmoothingTuning:
    flash_s: float = 0.5
    """A shot that returns within this many seconds, as after a flash, resumes its old curve."""
    background_s: float = 3.0
    """The time constant of the background that passing lights are seen against."""
    transient_light: float = 0.4
    """A cell whose log luma exceeds the background's by this much counts as a passing light."""
    transient_slowdown: float = 40.0
    """The curve slows by one plus this times the fraction of the picture that such lights cover."""
    global_change: tuple[float, float] = (0.06, 0.15)
    """The median change of log luma over which the whole scene counts as changing instead."""
    overexposed_level: float = 150.0
    overexposed_margin: float = 25.0
    """Lag may not take the median above both that level and the target's plus this margin."""


TUNING = SmoothingTuning()


class SmoothedShot:
    """The curves of one shot: an exponential average that starts from the first frame's."""

    def __init__(self, target: Curves, stats: FrameStats, smoothing_s: float) -> None:
        self.curves: Curves = target
        self.stats = stats
        self._smoothing_s = smoothing_s

    def follow(self, target: Curves, stats: FrameStats, elapsed_s: float) -> Curves:
        curves: Curves = self.curves + (target - self.curves) * ema_alpha(
            elapsed_s, self._smoothing_s
        )
        self.curves, self.stats = curves, stats
        return curves


class StabilisedShot(SmoothedShot):
    """Also cancels flicker, ignores passing lights and fades, and avoids overexposure."""

    def __init__(
        self, target: Curves, stats: FrameStats, smoothing_s: float, grid: tuple[int, int]
    ) -> None:
        super().__init__(target, stats, smoothing_s)
        self._deflicker = Deflicker(stats, target, grid)
        self._background = stats.log_luma.copy()

    def follow(self, target: Curves, stats: FrameStats, elapsed_s: float) -> Curves:
        transient_light_fraction = self._measure_transient_light(stats, elapsed_s)
        pace = (
            0
            if self._deflicker.is_dimming
            else 1 / (1 + TUNING.transient_slowdown * transient_light_fraction)
        )
        smoothed = super().follow(target, stats, elapsed_s * pace)
        steadied = self._deflicker.steady(stats, smoothed, elapsed_s)
        if not (retreat := self._measure_overexposure(steadied[0], target[0], stats)):
            return steadied
        self.curves = smoothed + (target - smoothed) * retreat
        applied: Curves = steadied + (target - steadied) * retreat
        return applied

    def _measure_transient_light(self, stats: FrameStats, elapsed_s: float) -> float:
        """The fraction of the picture that is newly lit while the rest is unchanged."""
        change = stats.log_luma - self._background
        self._background += change * ema_alpha(elapsed_s, TUNING.background_s)
        # Under a pan or a fade everything changes, and the curve has to keep up.
        stillness = 1 - smoothstep(quantile(np.abs(change), 0.5), *TUNING.global_change)
        return stillness * mean(change > TUNING.transient_light)

    @staticmethod
    def _measure_overexposure(curve: Curve, target: Curve, stats: FrameStats) -> float:
        """The fraction of the way to the target curve that keeps the median from overexposing."""
        middle = round(quantile(stats.value, 0.5))
        allowed = max(target[middle] + TUNING.overexposed_margin, TUNING.overexposed_level)
        excess = curve[middle] - allowed
        return float(excess / (curve[middle] - target[middle])) if excess > 0 else 0.0


class CurveSmoother:
    """Follows one shot at a time, and starts afresh at a cut."""

    def __init__(self, smoothing_s: float, grid: tuple[int, int], *, stabilised: bool) -> None:
        self._smoothing_s = smoothing_s
        self._kind = partial(StabilisedShot, grid=grid) if stabilised else SmoothedShot
        self._shot: SmoothedShot | None = None
        self._interrupted: SmoothedShot | None = None
        self._interrupted_s = 0.0

    def smooth(
        self, target: Curves, stats: FrameStats, elapsed_s: float, *, is_cut: bool
    ) -> Curves:
        if not self._smoothing_s:
            return target
        if self._interrupted_s > TUNING.flash_s:
            self._interrupted = None
        self._interrupted_s += elapsed_s
        if not is_cut and self._shot:
            return self._shot.follow(target, stats, elapsed_s)
        if self._interrupted and is_same_scene(self._interrupted.stats, stats):
            self._shot, self._interrupted = self._interrupted, None
            return self._shot.follow(target, stats, elapsed_s)
        if not self._interrupted:
            self._interrupted, self._interrupted_s = self._shot, 0.0
        self._shot = self._kind(target, stats, self._smoothing_s)
        return target
