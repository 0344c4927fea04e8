"""The flow for one stream of pictures: denoise, measure, curve, limit, smooth, apply."""

from typing import NamedTuple

from rope_stream.backends.interface import Backend, Measurement, ToneMap
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.engine.denoise.noise import NoiseMeter
from rope_stream.engine.denoise.strength import DenoiseStrength
from rope_stream.engine.scene.letterbox import copy_letterbox, detect_active_area
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.adaptation import content_weight, low_light_weight
from rope_stream.engine.tone.limits import limit_curve
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.image.levels import IDENTITY, WHITE, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import curve_to_levels, tabulate_gain_lut
from rope_stream.image.value import compute_value, to_whole_levels
from rope_stream.rope.curve import equalise, find_exact_curve
from rope_stream.rope.marginal import marginalise
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings

TABLE_BITS = 4
"""The table of gains has 2**this entries for each code of the output."""


class Sight(NamedTuple):
    """What was made of a picture before its curve. It lasts until the next picture."""

    scene: Picture
    denoising: DenoiseStrength | None
    colour_floor: float
    measured: Measurement
    stats: FrameStats


class FrameProcessor:
    """Holds the history of pictures that share one layout."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings = settings
        self._backend = backend
        self._look = PRESETS[settings.preset].look
        self._noise = NoiseMeter()
        self._smoother = CurveSmoother(settings.smoothing, stabilised=self._look is not None)
        self._exact_fits = False
        self.curve = IDENTITY
        """The last that was applied."""

    @property
    def is_curve_only(self) -> bool:
        """Whether Eq. 1 is all that happens to the pixels."""
        settings = self._settings
        return settings.denoise == "off" and (self._look is None or not settings.strength)

    def find_curve(self, picture: Picture, elapsed_s: float) -> Curve:
        """The curve alone, for a caller that applies it. Only if `is_curve_only`."""
        return self._curve(picture, None, elapsed_s)

    def grade(self, picture: Picture, elapsed_s: float, result: Picture) -> None:
        area = detect_active_area(picture) if self._look else picture.area
        denoising = None
        source = picture
        if not self.is_curve_only:
            noise = self._noise.read(picture.crop(area), elapsed_s)
            denoising = DenoiseStrength.plan(noise, self._settings.denoise)
        if denoising and denoising.effort:
            source = self._backend.denoise(
                picture, *denoising.grains(picture, is_settled=self._smoother.is_settled)
            )
        scene = source.crop(area)
        curve = self._curve(scene, denoising, elapsed_s)
        shift = max(result.encoding.shift - TABLE_BITS, 0)
        tone_map = ToneMap(
            gain_lut=tabulate_gain_lut(curve, picture.encoding, shift),
            shift=shift,
            colour_floor=self._colour_floor(picture, denoising),
            # Without it a flat sky would step by a whole code at once as the curve drifts.
            dither=self._look is not None and self._settings.strength > 0,
        )
        self._backend.apply(scene, tone_map, result.crop(area))
        copy_letterbox(picture, area, result)

    def limit(self, curve: Curve, sight: Sight) -> Curve:
        """What the look and the strength leave of ROPE's curve."""
        fraction, denoising, stats = self._settings.strength, sight.denoising, sight.stats
        if self._look and denoising:
            curve = limit_curve(curve, stats, self._look, denoising.residual_sigma)
            fraction *= content_weight(stats, denoising.noise.luma, sight.scene.luma.size)
            fraction *= low_light_weight(stats, self._look)
        return IDENTITY + fraction * (curve - IDENTITY)

    def _colour_floor(self, picture: Picture, denoising: DenoiseStrength | None) -> float:
        if not (denoising and self._look):
            return 0.0
        return denoising.colour_floor * picture.encoding.chroma_span / WHITE

    def _curve(self, scene: Picture, denoising: DenoiseStrength | None, elapsed_s: float) -> Curve:
        settings, transfer = self._settings, scene.encoding.transfer
        if not settings.strength:
            return IDENTITY
        colour_floor = self._colour_floor(scene, denoising)
        measured = self._backend.measure(scene, colour_floor)
        self.sight = sight = Sight(
            scene, denoising, colour_floor, measured, FrameStats(measured, transfer)
        )
        self.curve = self._smoother.steady(lambda: self._find_target(sight), sight.stats, elapsed_s)
        return self.curve

    def _find_target(self, sight: Sight) -> Curve:
        settings = self._settings
        if settings.analysis == "exact":
            found = self._find_exact_curve(sight.scene, sight.colour_floor)
        else:
            pairs = sight.measured.count_pairs(settings.window)
            found = equalise(marginalise(pairs, settings.iterations))
        return self.limit(curve_to_levels(found, sight.scene.encoding.transfer), sight)

    def _find_exact_curve(self, scene: Picture, colour_floor: float) -> Curve:
        if not self._exact_fits:
            check_exact_analysis_fits(*scene.luma.shape)
            self._exact_fits = True
        value = to_whole_levels(compute_value(scene.on_host(), colour_floor), scene)
        return find_exact_curve(value, self._settings.window, self._settings.iterations)
