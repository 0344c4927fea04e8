"""Smoothing the curve over time. Nothing looks ahead, so files and live sources agree."""

from dataclasses import dataclass

from rope_stream.engine.scene.cuts import is_same_scene
from rope_stream.engine.scene.light import Light, Phase
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.deflicker import Deflicker
from rope_stream.engine.tone.target import Target
from rope_stream.image.levels import WHITE, Curve


@dataclass(frozen=True)
class SmoothingTuning:
    flash_s: float = 0.5
    """A shot that returns within this many seconds, as after a flash, resumes its old curve."""
    slowdown: float = 200.0
    """The curve slows by one plus this times the fraction that a moving light newly covers."""
    overexposed: float = 150.0
    """A curve that lags behind may take the median up to this level, whatever the target is."""
    overexposed_margin: float = 18.0
    """Beyond `overexposed`, it may take the median only this many levels above the target's."""
    flash_rise: float = 34.0
    """A sudden light may also raise the median by this much. More would dazzle."""


TUNING = SmoothingTuning()


class SmoothedShot:
    """The curve of one shot: an exponential average that starts from the first frame's."""

    def __init__(self, target: Target, stats: FrameStats, smoothing_s: float) -> None:
        self.curve, self.min_slope, self.stats = target.curve, target.min_slope, stats
        self._smoothing_s = smoothing_s

    def follow(self, target: Target, stats: FrameStats, light: Light, elapsed_s: float) -> Curve:
        weight = light.weigh(elapsed_s, self._smoothing_s)
        self.curve, self.stats = self.curve + (target.curve - self.curve) * weight, stats
        self.min_slope += (target.min_slope - self.min_slope) * weight
        return self.curve


class StabilisedShot(SmoothedShot):
    """Also cancels flicker, waits out moving lights and fades, and avoids overexposure."""

    def __init__(self, target: Target, stats: FrameStats, smoothing_s: float) -> None:
        super().__init__(target, stats, smoothing_s)
        self._deflicker = Deflicker(stats, target.curve)
        self._steady_median = _show_median(target.curve, stats)
        self.is_reframed = False
        """Whether the next frame has other bars than the last, so that no step can be measured."""

    def follow(self, target: Target, stats: FrameStats, light: Light, elapsed_s: float) -> Curve:
        is_steady = light.phase == Phase.STEADY
        cancels, self.is_reframed = is_steady and not self.is_reframed, False
        pace = 1 / (1 + TUNING.slowdown * light.moving_area) if is_steady else 1
        if cancels:
            pace *= 1 - self._deflicker.dimming
        smoothed = super().follow(target, stats, light, elapsed_s * pace)
        curve = self._deflicker.steady(stats, smoothed, light, elapsed_s, cancels=cancels)
        if not (is_steady or light.is_everywhere):
            return curve  # Dimming the light would also dim what it does not reach.

        median, wanted = _show_median(curve, stats), _show_median(target.curve, stats)
        allowed = TUNING.overexposed if is_steady else self._steady_median + TUNING.flash_rise
        excess = median - max(allowed, wanted + TUNING.overexposed_margin)
        retreat = excess / (median - wanted) if excess > 0 else 0
        if is_steady:
            self.curve = smoothed + (target.curve - smoothed) * retreat
            self._steady_median = median - max(excess, 0)
        return curve + (target.curve - curve) * retreat


def _show_median(curve: Curve, stats: FrameStats) -> float:
    below = min(int(stats.median), WHITE - 1)
    lower, upper = curve[below : below + 2].tolist()
    return float(lower + (upper - lower) * (stats.median - below))


class CurveSmoother:
    """Follows one shot at a time, and starts afresh at a cut."""

    def __init__(self, smoothing_s: float, *, stabilised: bool) -> None:
        self._smoothing_s = smoothing_s
        self._kind = StabilisedShot if stabilised else SmoothedShot
        self._shot: SmoothedShot | None = None
        self._interrupted: SmoothedShot | None = None
        self._interrupted_s = 0.0

    def reframe(self) -> None:
        """The bars have changed within a shot."""
        if isinstance(self._shot, StabilisedShot):
            self._shot.is_reframed = True

    def smooth(
        self, target: Target, stats: FrameStats, light: Light, elapsed_s: float, *, is_cut: bool
    ) -> tuple[Curve, float]:
        """The curve and the least slope of texture."""
        if not self._smoothing_s:
            return target.curve, target.min_slope
        if self._interrupted_s > TUNING.flash_s:
            self._interrupted = None
        self._interrupted_s += elapsed_s
        if is_cut and self._interrupted and is_same_scene(self._interrupted.stats, stats):
            self._shot, self._interrupted = self._interrupted, None
        elif is_cut or not self._shot:
            if not self._interrupted:
                self._interrupted, self._interrupted_s = self._shot, 0.0
            self._shot = self._kind(target, stats, self._smoothing_s)
            return target.curve, target.min_slope
        return self._shot.follow(target, stats, light, elapsed_s), self._shot.min_slope
