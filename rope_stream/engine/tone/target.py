"""The curve that one frame calls for: ROPE's, within the preset's limits."""

from rope_stream.backends.interface import Backend
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.engine.scene.stats import LOG_OFFSET, FrameStats
from rope_stream.engine.tone.adaptation import content_weight, low_light_weight
from rope_stream.engine.tone.limits import limit_curve
from rope_stream.image.levels import IDENTITY, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import curve_to_levels
from rope_stream.image.value import compute_value, to_whole_levels
from rope_stream.rope.curve import equalise, find_exact_curve
from rope_stream.rope.marginal import marginalise
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings

TARGET_LIFE = 0.12
"""Recompute the curve every 0.12 × `smoothing` seconds; smoothing would hide faster updates."""
MAX_TARGET_LIFE_S = 0.18
NEW_LIGHT = 0.04
"""A change of mean brightness by this fraction recomputes the curve at once."""


class TargetFinder:
    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings, self._backend = settings, backend
        self._look = PRESETS[settings.preset].look
        life_s = min(settings.smoothing * TARGET_LIFE, MAX_TARGET_LIFE_S)
        self._life_s = life_s if self._look else 0.0
        self._age_s = self._brightness = 0.0
        self._exact_fits = False

    def is_due(self, stats: FrameStats, elapsed_s: float) -> bool:
        """Whether the last target is out of date. Call it once for each frame."""
        self._age_s += elapsed_s
        change = abs(stats.brightness - self._brightness)
        return change > NEW_LIGHT * (self._brightness + LOG_OFFSET) or self._age_s >= self._life_s

    def find(
        self, scene: Picture, stats: FrameStats, noise: tuple[float, float], colour_floor: float
    ) -> Curve:
        """For the scene that the back end measured last.

        `noise` is the luma's deviation in levels, before and after denoising.
        """
        self._age_s, self._brightness = 0.0, stats.brightness
        fraction = self._settings.strength
        if not fraction:
            return IDENTITY
        curve = curve_to_levels(self._run_rope(scene, colour_floor), scene.encoding.transfer)
        if self._look:
            curve = limit_curve(curve, stats, self._look, noise[1])
            fraction *= content_weight(stats, noise[0], scene.luma.size)
            fraction *= low_light_weight(stats, self._look)
        return IDENTITY + fraction * (curve - IDENTITY)

    def _run_rope(self, scene: Picture, colour_floor: float) -> Curve:
        window, iterations = self._settings.window, self._settings.iterations
        if self._settings.analysis == "fast":
            return equalise(marginalise(self._backend.count_pairs(window), iterations))
        if not self._exact_fits:
            check_exact_analysis_fits(*scene.luma.shape)
            self._exact_fits = True
        value = to_whole_levels(compute_value(scene.on_host(), colour_floor), scene)
        return find_exact_curve(value, window, iterations)
