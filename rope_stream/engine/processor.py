"""The path of a frame: find cuts, denoise, measure, find the curve, smooth it and apply it."""

from dataclasses import dataclass

from rope_stream.backends.interface import Backend, ToneMap
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.engine.denoise.grain import NoiseMeter
from rope_stream.engine.denoise.strength import DenoiseStrength
from rope_stream.engine.scene.cuts import CutDetector
from rope_stream.engine.scene.letterbox import copy_letterbox, detect_active_area
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.scene.thumbnail import sample_stats
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.engine.tone.target import TargetFinder
from rope_stream.image.levels import WHITE, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import tabulate_gain_lut
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings

TABLE_BITS = 4
"""The table of gains has 2**this entries for each code of the output."""


@dataclass(frozen=True)
class FrameAnalysis:
    """What was found in one frame."""

    is_cut: bool
    """Whether the frame starts a new shot, as the first frame does."""
    scene: Picture
    """The denoised picture inside any black bars. The next frame overwrites it."""
    colour_floor: float
    """Chroma up to this size, in 16-bit units, was not amplified."""
    target: Curve
    """ROPE's curve, after the limits and the strength."""
    curve: Curve
    """The curve that was applied: the target, smoothed over time."""


class FrameProcessor:
    """Enhances pictures that share one layout, in order, and holds their history."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings = settings
        self._backend = backend
        self._look = PRESETS[settings.preset].look
        self._cuts = CutDetector()
        self._targets = TargetFinder(settings, backend)
        # At a strength of 0 the brightness is left alone, so flicker is not cancelled either.
        smoothing_s = settings.smoothing if settings.strength else 0.0
        self._smoother = CurveSmoother(smoothing_s, stabilised=self._look is not None)

    @property
    def is_curve_only(self) -> bool:
        """Whether Eq. 1 is all that happens to the pixels."""
        settings = self._settings
        return settings.denoise == "off" and (self._look is None or not settings.strength)

    def process(self, picture: Picture, elapsed_s: float, result: Picture | None) -> FrameAnalysis:
        """Enhance a picture into `result`. Without one, the caller applies the curve itself."""
        settings, backend, encoding = self._settings, self._backend, picture.encoding
        area = detect_active_area(picture) if self._look else picture.area
        scene = picture.crop(area)

        is_cut = self._cuts.is_cut(sample_stats(scene), elapsed_s)
        if is_cut:
            self._grain, self._denoiser = (
                NoiseMeter(),
                Denoiser(backend.workspace, settings.denoise),
            )

        grain, effort = self._grain.read(scene, elapsed_s), 0.0
        if settings.denoise != "off":
            scene = self._denoiser.clean(picture, grain.step, elapsed_s).crop(area)
            effort = self._denoiser.effort
        denoising = DenoiseStrength(grain, effort)
        colour_floor = denoising.colour_floor * encoding.chroma_span / WHITE if self._look else 0.0

        stats = FrameStats(backend.measure(scene, colour_floor), encoding.transfer)
        if self._targets.is_due(stats, elapsed_s) or is_cut:
            noise = denoising.noise.luma, denoising.residual_sigma
            self._target = self._targets.find(scene, stats, noise, colour_floor)
        curve = self._smoother.smooth(self._target, stats, elapsed_s, is_cut=is_cut)

        if result:
            shift = max(result.encoding.shift - TABLE_BITS, 0)
            # Without dither, a flat sky would step by a whole code at once as the curve drifts.
            dither = self._look is not None and settings.strength > 0
            tone_map = ToneMap(
                tabulate_gain_lut(curve, encoding, shift), shift, colour_floor, dither
            )
            backend.apply(scene, tone_map, result.crop(area))
            copy_letterbox(picture, area, result)
        return FrameAnalysis(is_cut, scene, colour_floor, self._target, curve)
