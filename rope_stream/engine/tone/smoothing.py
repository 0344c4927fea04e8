"""Smoothing the curve over time. Nothing looks ahead, so files and live sources agree."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from rope_stream.engine.scene.cuts import is_same_scene
from rope_stream.engine.scene.light import Light, Phase
from rope_stream.engine.scene.stats import LOG_OFFSET, FrameStats, mean, quantile, smoothstep
from rope_stream.engine.tone.curves import Curves, move_tiles
from rope_stream.engine.tone.deflicker import Deflicker
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area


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
    overexposed: float = 150.0
    overexposed_margin: float = 18.0
    """Lag may not take the median above both that level and the target's plus this margin."""
    flash_rise: float = 34.0
    """A sudden light may also raise a tile's typical level by this much. More would dazzle."""


TUNING = SmoothingTuning()


class SmoothedShot:
    """The curves of one shot: an exponential average that starts from the first frame's."""

    def __init__(self, target: Curves, stats: FrameStats, smoothing_s: float) -> None:
        self.curves: Curves = target
        self.stats = stats
        self._smoothing_s = smoothing_s

    def follow(self, target: Curves, stats: FrameStats, light: Light, elapsed_s: float) -> Curves:
        weight = light.weigh(elapsed_s, self._smoothing_s)
        curves: Curves = self.curves + (target - self.curves) * weight
        self.curves, self.stats = curves, stats
        return curves


class StabilisedShot(SmoothedShot):
    """Also cancels flicker, ignores passing lights and fades, and avoids overexposure."""

    def __init__(
        self, target: Curves, stats: FrameStats, smoothing_s: float, grid: tuple[int, int]
    ) -> None:
        super().__init__(target, stats, smoothing_s)
        self._grid, self._deflicker = grid, Deflicker(stats, target, grid)
        self._background: Array | None = stats.log_luma.copy()
        """None if the next frame cannot be compared with the last."""
        self._last_steady = stats, target

    def follow(self, target: Curves, stats: FrameStats, light: Light, elapsed_s: float) -> Curves:
        cancels = light.phase == Phase.STEADY and self._background is not None
        if self._background is None or light.phase == Phase.SETTLING:
            self._background = stats.log_luma.copy()
        change = stats.log_luma - self._background
        self._background += change * light.weigh(elapsed_s, TUNING.background_s)
        slowdown = 1 + TUNING.transient_slowdown * _measure_transient_light(change)
        pace = 0 if self._deflicker.is_dimming and cancels else 1 / slowdown
        smoothed = super().follow(target, stats, light, elapsed_s * pace)
        curves = self._deflicker.steady(stats, smoothed, light, elapsed_s, cancels=cancels)
        if light.phase != Phase.STEADY:
            return self._limit_flash(curves, target, stats)
        median = np.array([quantile(stats.value, 0.5)])
        if retreat := float(_find_retreats(curves[:1], target[:1], median, TUNING.overexposed)[0]):
            self.curves = smoothed + (target - smoothed) * retreat
            curves = curves + (target - curves) * retreat
        self._last_steady = stats, curves
        return curves

    def _limit_flash(self, curves: Curves, target: Curves, stats: FrameStats) -> Curves:
        """Tile by tile, so that those which the light does not reach stay as they are."""
        old_stats, old_curves = self._last_steady
        before = _look_up(old_curves, self._find_keys(old_stats, len(curves)))
        allowed = before + TUNING.flash_rise
        retreats = _find_retreats(curves, target, self._find_keys(stats, len(curves)), allowed)
        limited: Curves = curves + (target - curves) * retreats[:, None].astype(curves.dtype)
        return limited

    def _find_keys(self, stats: FrameStats, count: int) -> Array:
        """The typical level of the frame, and then of each tile."""
        logarithms = np.log(stats.value + LOG_OFFSET)
        tiles = cv2.resize(logarithms, self._grid[::-1], interpolation=cv2.INTER_AREA)
        keys: Array = np.exp(np.append(mean(logarithms), tiles)[:count]) - LOG_OFFSET
        return keys

    def reframe(self, old: Area, new: Area) -> None:
        self.curves, self._background = move_tiles(self.curves, self._grid, old, new), None


def _look_up(curves: Curves, keys: Array) -> Array:
    """Each curve's output at its own key."""
    outputs: Array = curves[np.arange(len(curves)), np.rint(keys).astype(np.intp)]
    return outputs


def _find_retreats(curves: Curves, target: Curves, keys: Array, allowed: Array | float) -> Array:
    """For each curve, the fraction of the way to its target that keeps its key from dazzling."""
    outputs, wanted = _look_up(curves, keys), _look_up(target, keys)
    excess = outputs - np.maximum(wanted + TUNING.overexposed_margin, allowed)
    retreats: Array = np.maximum(excess, 0) / np.maximum(outputs - wanted, 1)
    return retreats


def _measure_transient_light(change: Array) -> float:
    """The fraction of the picture that is newly lit while the rest is unchanged."""
    # Under a pan or a fade everything changes, and the curve has to keep up.
    stillness = 1 - smoothstep(quantile(np.abs(change), 0.5), *TUNING.global_change)
    return stillness * mean(change > TUNING.transient_light)


class CurveSmoother:
    """Follows one shot at a time, and starts afresh at a cut."""

    def __init__(self, smoothing_s: float, grid: tuple[int, int], *, stabilised: bool) -> None:
        self._smoothing_s = smoothing_s
        self._kind = partial(StabilisedShot, grid=grid) if stabilised else SmoothedShot
        self._shot: SmoothedShot | None = None
        self._interrupted: SmoothedShot | None = None
        self._interrupted_s = 0.0

    def reframe(self, old: Area, new: Area) -> None:
        """The bars have changed within a shot."""
        if isinstance(self._shot, StabilisedShot):
            self._shot.reframe(old, new)

    def smooth(
        self, target: Curves, stats: FrameStats, light: Light, elapsed_s: float, *, is_cut: bool
    ) -> Curves:
        if not self._smoothing_s:
            return target
        if self._interrupted_s > TUNING.flash_s:
            self._interrupted = None
        self._interrupted_s += elapsed_s
        if not is_cut and self._shot:
            return self._shot.follow(target, stats, light, elapsed_s)
        if self._interrupted and is_same_scene(self._interrupted.stats, stats):
            self._shot, self._interrupted = self._interrupted, None
            return self._shot.follow(target, stats, light, elapsed_s)
        if not self._interrupted:
            self._interrupted, self._interrupted_s = self._shot, 0.0
        self._shot = self._kind(target, stats, self._smoothing_s)
        return target
