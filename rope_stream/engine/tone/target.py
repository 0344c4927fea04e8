"""The curve that one frame calls for: ROPE's, within the preset's limits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.backends.interface import Backend, Measurement, PairSample, to_weights
from rope_stream.backends.sampling import tally_pairs
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.engine.noise.model import NoiseModel
from rope_stream.engine.scene.change import Change
from rope_stream.engine.scene.light import is_light
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.adaptation import content_weight, low_light_weight
from rope_stream.engine.tone.curves import keep_shadows
from rope_stream.engine.tone.illumination import fit_to_illumination
from rope_stream.engine.tone.limits import find_max_slope, level_at, limit_curve
from rope_stream.engine.tone.shadows import lower_floor, measure_shadows
from rope_stream.image.levels import IDENTITY, LEVELS, Array, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import curve_to_levels, signal_at_levels
from rope_stream.image.value import compute_value, to_whole_levels
from rope_stream.rope.curve import equalise, find_exact_curve
from rope_stream.rope.marginal import marginalise
from rope_stream.settings.groups import PictureOptions
from rope_stream.settings.presets import PRESETS


@dataclass(frozen=True)
class TargetTuning:
    life: float = 0.33
    """Recompute the curve every `life` × `smoothing` seconds. Smoothing hides faster updates."""
    max_life_s: float = 0.5
    """And at least this often."""
    new_light: float = 0.04
    """A change of light by this fraction recomputes the curve at once."""
    empty_slope: float = 2.85
    """The highest slope for lights with nothing between them. Higher swells them."""
    caption_contrast: int = 76
    """Levels within one window that mark a burnt-in caption or a lamp's rim, which need no help."""
    noise_left: float = 0.35
    """The fraction of the noise's deviation that denoising usually leaves where things move."""


TUNING = TargetTuning()
ROUNDING = 1 / math.sqrt(12)
"""The deviation of rounding to a step of 1."""


class Target(NamedTuple):
    curve: Curve
    min_slope: float = 1.0
    """The least by which texture is amplified, wherever the curve is flatter."""
    content: float = 1.0
    """0 for a frame with nothing in it to lift, and 1 for a scene."""
    low_light: float = 1.0
    """Near 0 by day, and 1 at night."""


def _count_pairs(sample: PairSample) -> tuple[Array, Array]:
    """Eq. 5 as an upper triangle, and the fraction of the pixels at each level, less captions."""
    is_scene = np.ptp(sample.levels, axis=0) < TUNING.caption_contrast
    levels = sample.levels.compress(is_scene, axis=1).astype(np.intp)
    weights = to_weights(sample.weight_roots.compress(is_scene, axis=1))
    areas = np.bincount(levels.ravel(), minlength=LEVELS) / max(levels.size, 1)
    return tally_pairs(levels, weights), areas


class TargetFinder:
    def __init__(self, options: PictureOptions, backend: Backend) -> None:
        self._options, self._backend = options, backend
        self._look = PRESETS[options.preset].look
        life_s = min(options.smoothing * TUNING.life, TUNING.max_life_s)
        self._life_s = life_s if self._look else 0.0
        self._age_s = self._light = 0.0
        self._exact_fits = False
        self.latest = Target(IDENTITY)

    def is_due(self, change: Change, elapsed_s: float, *, is_cut: bool) -> bool:
        """Whether the target is out of date. Call it for each frame, and `find` if it is."""
        self._age_s += elapsed_s
        self._light += change.light
        is_relit = abs(self._light) > TUNING.new_light or is_light(change)
        if not (is_cut or is_relit or self._age_s >= self._life_s):
            return False
        self._age_s = self._light = 0.0
        return self._options.strength > 0

    def find(
        self,
        scene: Picture,
        noisy: Picture,
        fading: Fading | None,
        stats: FrameStats,
        measured: Measurement | None,
        noise: NoiseModel,
    ) -> None:
        """A preset with a look needs the measurement, with pairs.

        Its curve comes from the `noisy` picture, so that denoising does not change the tone.
        """
        options, strength, look = self._options, self._options.strength, self._look
        if not (look and measured and measured.pairs and measured.thumbnail is not None):
            paper = self._run_paper(scene, fading)
            self.latest = Target(IDENTITY + strength * (paper - IDENTITY))
            return
        sigma = math.sqrt(noise.spatial[0].sum())
        content, low_light = (
            content_weight(stats, sigma, scene.luma.size),
            low_light_weight(stats, look),
        )
        pairs, areas = _count_pairs(measured.pairs.in_levels(scene.encoding.transfer))
        if options.analysis == "exact":
            rope = self._run_paper(noisy, None)
        else:
            rope = equalise(marginalise(pairs, options.iterations))
        shadows = measure_shadows(measured.thumbnail, scene.encoding)
        # Noise is measured on the signal, whose steps in HDR are not levels.
        signal_per_level = np.gradient(signal_at_levels(scene.encoding.transfer)) @ areas or 1.0
        amplified = math.hypot(TUNING.noise_left * sigma, ROUNDING * noise.step) / signal_per_level
        steepest = look.max_slope * (TUNING.empty_slope / look.max_slope) ** shadows.emptiness
        max_slope = min(find_max_slope(look, float(amplified)), steepest)
        curve = lower_floor(limit_curve(rope, areas, look, max_slope), shadows.floor)
        for_light = fit_to_illumination(
            curve, level_at(areas, 0.75), look.ceiling, 1 - shadows.emptiness
        )
        curve += options.local * (for_light - curve)
        curve = IDENTITY + strength * content * low_light * (keep_shadows(curve) - IDENTITY)
        night = max(1.1 * low_light - 0.1, 0)  # Daylight keeps a little of the curve only.
        min_slope = 1 + strength * content * night * (min(look.texture_slope, max_slope) - 1)
        self.latest = Target(curve, min_slope, content, low_light)

    def _run_paper(self, scene: Picture, fading: Fading | None) -> Curve:
        window, iterations = self._options.window, self._options.iterations
        if self._options.analysis == "fast":
            pairs = self._backend.count_pairs(scene, fading, window)
            curve = equalise(marginalise(pairs, iterations))
        else:
            if not self._exact_fits:
                check_exact_analysis_fits("this picture", *scene.luma.shape)
                self._exact_fits = True
            curve = find_exact_curve(
                to_whole_levels(compute_value(self._backend.fetch(scene)), scene),
                window,
                iterations,
            )
        return curve_to_levels(curve, scene.encoding.transfer)
