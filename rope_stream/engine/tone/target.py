"""The curves that one frame calls for: ROPE's, within the preset's limits."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.backends.interface import Backend, Measurement, PairSample
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.engine.scene.stats import LOG_OFFSET, FrameStats
from rope_stream.engine.tone.adaptation import content_weight, low_light_weight
from rope_stream.engine.tone.curves import Curves, keep_shadows
from rope_stream.engine.tone.limits import find_max_slope, limit_curve
from rope_stream.engine.tone.local import find_tile_curves, measure_unevenness
from rope_stream.engine.tone.regions import measure_regions
from rope_stream.engine.tone.shadows import lower_floor, measure_shadows
from rope_stream.image.levels import IDENTITY, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import curve_to_levels, signal_at_levels
from rope_stream.image.value import compute_value, to_whole_levels
from rope_stream.rope.curve import equalise, find_exact_curve
from rope_stream.rope.marginal import marginalise
from rope_stream.settings.presets import PRESETS, Look
from rope_stream.settings.schema import Settings


@dataclass(frozen=True)
class TargetTuning:
    life: float = 0.33
    """Recompute the curves every `life` × `smoothing` seconds. Smoothing hides faster updates."""
    max_life_s: float = 0.5
    """And at least this often."""
    new_light: float = 0.04
    """A change of mean brightness by this fraction recomputes the curves at once."""
    empty_slope: float = 3.0
    """The highest slope for lights with nothing between them. Higher swells them."""
    tiles_relief: float = 0.5
    """Tiles protect the highlights, so the frame's curve gives up this part of its own minimum."""


TUNING = TargetTuning()


class NoiseLevel(NamedTuple):
    """Luma's deviation in levels."""

    before: float
    after: float
    """What the curve will amplify: the noise that denoising leaves, and rounding."""


class Target(NamedTuple):
    curves: Curves
    content: float = 1.0
    """0 for a frame with nothing in it to lift, and 1 for a scene."""
    low_light: float = 1.0
    """Near 0 by day, and 1 at night."""
    max_slope: float = 1.0
    """The most by which the noise, and what the shadows hold, may be amplified."""


class TargetFinder:
    def __init__(self, settings: Settings, backend: Backend, grid: tuple[int, int]) -> None:
        self._settings, self._backend = settings, backend
        self._look = PRESETS[settings.preset].look
        self._grid = grid
        life_s = min(settings.smoothing * TUNING.life, TUNING.max_life_s)
        self._life_s = life_s if self._look else 0.0
        self._age_s = self._brightness = 0.0
        self._exact_fits = False
        self.latest = Target(IDENTITY[None])

    def is_due(self, brightness: float, elapsed_s: float, *, is_cut: bool) -> bool:
        """Whether the target is out of date. Call it for each frame, and `find` if it is."""
        self._age_s += elapsed_s
        change = abs(brightness - self._brightness) / (self._brightness + LOG_OFFSET)
        if not (is_cut or change > TUNING.new_light or self._age_s >= self._life_s):
            return False
        self._age_s, self._brightness = 0.0, brightness
        return self._settings.strength > 0

    def find(
        self,
        scene: Picture,
        fading: Fading | None,
        stats: FrameStats,
        measured: Measurement | None,
        noise: NoiseLevel,
    ) -> None:
        """A preset with a look needs the measurement, with pairs."""
        strength, look = self._settings.strength, self._look
        if not (look and measured and measured.pairs):
            paper = self._run_paper(scene, fading)
            self.latest = Target(IDENTITY + strength * (paper[None] - IDENTITY))
            return
        content = content_weight(stats, noise.before, scene.luma.size)
        low_light = low_light_weight(stats, look)
        shadows = measure_shadows(measured.thumbnail, scene.encoding)
        steepest = look.max_slope * (TUNING.empty_slope / look.max_slope) ** shadows.emptiness
        curves, max_slope = self._run_limited(
            scene, measured.pairs, replace(look, max_slope=steepest), noise
        )
        curves = keep_shadows(lower_floor(curves, shadows.floor))
        curves = IDENTITY + strength * content * low_light * (curves - IDENTITY)
        self.latest = Target(curves.astype(np.float32), content, low_light, max_slope)

    def _run_limited(
        self, scene: Picture, pairs: PairSample, look: Look, noise: NoiseLevel
    ) -> tuple[Curves, float]:
        settings, transfer = self._settings, scene.encoding.transfer
        sample, shape = pairs.in_levels(transfer), scene.luma.shape
        regions = measure_regions(sample, shape, self._grid, settings.window, settings.iterations)
        is_exact = settings.analysis == "exact"
        rope = self._run_paper(scene, None) if is_exact else equalise(regions.histograms[0])
        # Noise is measured on the signal, whose steps in HDR are not levels.
        signal_per_level = np.gradient(signal_at_levels(transfer)) @ regions.areas[0] or 1.0
        max_slope = find_max_slope(look, noise.after / signal_per_level)
        look = replace(look, min_slope=look.min_slope * (1 - TUNING.tiles_relief * settings.local))
        frame = limit_curve(rope, regions.areas[0], regions.coverage[0], look, max_slope)
        curves = np.tile(frame, (1 + math.prod(self._grid) * bool(settings.local), 1))
        if locality := settings.local * measure_unevenness(regions):
            curves[1:] += locality * (find_tile_curves(regions, frame, look, max_slope) - frame)
        return curves, max_slope

    def _run_paper(self, scene: Picture, fading: Fading | None) -> Curve:
        window, iterations = self._settings.window, self._settings.iterations
        if self._settings.analysis == "fast":
            pairs = self._backend.count_pairs(scene, fading, window)
            curve = equalise(marginalise(pairs, iterations))
        else:
            if not self._exact_fits:
                check_exact_analysis_fits(*scene.luma.shape)
                self._exact_fits = True
            curve = find_exact_curve(
                to_whole_levels(compute_value(self._backend.fetch(scene)), scene),
                window,
                iterations,
            )
        return curve_to_levels(curve, scene.encoding.transfer)
