"""The flow for one stream of pictures: denoise, measure, curve, limit, smooth, apply."""

from typing import NamedTuple

from rope_stream.backends.interface import Backend, Grading, Measurement
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.engine.denoise.noise import NoiseMeter
from rope_stream.engine.denoise.strength import Cleaning
from rope_stream.engine.scene.letterbox import copy_bars, find_scene
from rope_stream.engine.scene.stats import Glance
from rope_stream.engine.tone.adaptation import measure_night, measure_presence
from rope_stream.engine.tone.limits import limit_curve
from rope_stream.engine.tone.smoothing import Steadier
from rope_stream.image.levels import IDENTITY, WHITE, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import curve_to_levels, tabulate_lifts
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
    cleaning: Cleaning | None
    colour_floor: float
    measured: Measurement
    glance: Glance


class Grader:
    """Holds the history of pictures that share one layout."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings = settings
        self._backend = backend
        self._look = PRESETS[settings.preset].look
        self._noise = NoiseMeter()
        self._steadier = Steadier(settings.smoothing, guarded=self._look is not None)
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
        area = find_scene(picture) if self._look else picture.area
        cleaning = None
        source = picture
        if not self.is_curve_only:
            noise = self._noise.read(picture.crop(area), elapsed_s)
            cleaning = Cleaning.plan(noise, self._settings.denoise)
        if cleaning and cleaning.effort:
            source = self._backend.denoise(
                picture, *cleaning.grains(picture, is_settled=self._steadier.is_settled)
            )
        scene = source.crop(area)
        curve = self._curve(scene, cleaning, elapsed_s)
        shift = max(result.encoding.shift - TABLE_BITS, 0)
        grading = Grading(
            lifts=tabulate_lifts(curve, picture.encoding, shift),
            shift=shift,
            colour_floor=self._colour_floor(picture, cleaning),
            # Without it a flat sky would step by a whole code at once as the curve drifts.
            dither=self._look is not None and self._settings.strength > 0,
        )
        self._backend.apply(scene, grading, result.crop(area))
        copy_bars(picture, area, result)

    def limit(self, curve: Curve, sight: Sight) -> Curve:
        """What the look and the strength leave of ROPE's curve."""
        share, cleaning, glance = self._settings.strength, sight.cleaning, sight.glance
        if self._look and cleaning:
            curve = limit_curve(curve, glance, self._look, cleaning.grain_left)
            share *= measure_presence(glance, cleaning.noise.luma, sight.scene.luma.size)
            share *= measure_night(glance, self._look)
        return IDENTITY + share * (curve - IDENTITY)

    def _colour_floor(self, picture: Picture, cleaning: Cleaning | None) -> float:
        if not (cleaning and self._look):
            return 0.0
        return cleaning.colour_floor * picture.encoding.chroma_span / WHITE

    def _curve(self, scene: Picture, cleaning: Cleaning | None, elapsed_s: float) -> Curve:
        settings, transfer = self._settings, scene.encoding.transfer
        if not settings.strength:
            return IDENTITY
        colour_floor = self._colour_floor(scene, cleaning)
        measured = self._backend.measure(scene, colour_floor)
        self.sight = sight = Sight(
            scene, cleaning, colour_floor, measured, Glance(measured, transfer)
        )
        self.curve = self._steadier.steady(
            lambda: self._find_target(sight), sight.glance, elapsed_s
        )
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
