"""The path of a frame: find cuts, denoise, correct colour, find the curves, smooth and apply."""

import math
from dataclasses import dataclass
from enum import IntEnum

from rope_stream.backends.interface import Backend, ToneMap
from rope_stream.engine.colour.correction import correct_colour
from rope_stream.engine.colour.model import ColourModel
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.engine.denoise.grain import NoiseMeter
from rope_stream.engine.scene.cuts import CutDetector
from rope_stream.engine.scene.letterbox import copy_letterbox, detect_active_area
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.scene.thumbnail import sample_picture
from rope_stream.engine.tone.adaptation import low_light_weight
from rope_stream.engine.tone.curves import adjust_brightness
from rope_stream.engine.tone.regions import plan_grid
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.engine.tone.target import NoiseLevel, Target, TargetFinder
from rope_stream.image.levels import Array, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import tabulate_gain_lut, tabulate_tile_gains
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings

TABLE_BITS = 4
"""The table of gains has 2**this entries for each code of the output."""
FULL_FADING_STRENGTH = 0.25
"""From this strength on, the gain in the shadows is large enough to show chroma's errors."""
CHROMA_BLOTCHES = 1.0
"""Levels of error that a codec leaves in chroma, too coarse to be measured as grain."""
ROUNDING = 1 / math.sqrt(12)
"""The deviation of rounding to a step of 1."""


class Workload(IntEnum):
    """How much is done to a frame, in the order in which live video gives it up."""

    FULL = 0
    NO_MOTION = 1
    NO_DENOISING = 2


@dataclass(frozen=True)
class FrameAnalysis:
    """What was found in one frame."""

    is_cut: bool
    """Whether the frame starts a new shot, as the first frame does."""
    scene: Picture
    """The picture inside any black bars, as the curves met it. The next frame overwrites it."""
    target: Target
    """What this frame called for, before smoothing."""
    curve: Curve
    """The frame's curve, as applied."""
    tile_curves: Array | None
    """The curves applied around it, by row and column of tiles. None if there is one curve."""


class FrameProcessor:
    """Enhances pictures that share one layout, in order, and holds their history."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings = settings
        self._backend = backend
        self._look = PRESETS[settings.preset].look
        self._cuts = CutDetector()
        self._grid: tuple[int, int] | None = None

    @property
    def is_curve_only(self) -> bool:
        """Whether Eq. 1, with one curve, is all that happens to the pixels."""
        settings = self._settings
        is_plain = self._look is None or not settings.strength
        return is_plain and settings.denoise == settings.white_balance == "off"

    def process(
        self,
        picture: Picture,
        elapsed_s: float,
        result: Picture | None,
        workload: Workload = Workload.FULL,
    ) -> FrameAnalysis:
        """Enhance a picture into `result`. Without one, the caller applies the curve itself."""
        settings, backend, look = self._settings, self._backend, self._look
        area = detect_active_area(picture) if look else picture.area
        scene = picture.crop(area)
        grid = self._grid or self._start(scene)

        raw_stats, colour_sample = sample_picture(scene)
        is_cut = self._cuts.is_cut(raw_stats, elapsed_s)
        if is_cut:
            self._grain, self._colour = NoiseMeter(), ColourModel()
            self._denoiser = Denoiser(backend.workspace, settings.denoise)

        grain = self._grain.read(scene, elapsed_s)
        fraction_left = 1.0
        if settings.denoise != "off" and workload != Workload.NO_DENOISING:
            self._denoiser.follows_motion = workload == Workload.FULL
            scene = self._denoiser.clean(picture, grain.step, elapsed_s).crop(area)
            fraction_left = self._denoiser.fraction_left

        lift = min(settings.strength / FULL_FADING_STRENGTH, 1.0)
        fading = lift * low_light_weight(raw_stats, look) if look else 0.0
        if colour_sample and (fading or settings.white_balance == "auto"):
            scene = correct_colour(
                scene,
                self._colour.update(colour_sample, elapsed_s),
                backend.workspace,
                chroma_noise=fraction_left**2 * math.hypot(grain.chroma, CHROMA_BLOTCHES),
                amount=fading,
                is_balancing=settings.white_balance == "auto",
            )

        stats = raw_stats
        if settings.strength:
            stats = FrameStats(backend.measure(scene), scene.encoding.transfer)
        if self._targets.is_due(stats, elapsed_s) or is_cut:
            left = math.hypot(fraction_left * grain.luma, ROUNDING * grain.step)
            self._target = self._targets.find(scene, stats, NoiseLevel(grain.luma, left))
        curves = self._smoother.smooth(self._target.curves, stats, elapsed_s, is_cut=is_cut)
        curves = adjust_brightness(curves, settings.brightness)
        tile_curves = curves[1:].reshape(*grid, -1) if len(curves) > 1 else None

        if result:
            backend.apply(scene, self._tabulate(curves[0], tile_curves, picture), result.crop(area))
            copy_letterbox(picture, area, result)
        return FrameAnalysis(is_cut, scene, self._target, curves[0], tile_curves)

    def _start(self, scene: Picture) -> tuple[int, int]:
        settings = self._settings
        self._grid = grid = plan_grid(*scene.luma.shape)
        self._targets = TargetFinder(settings, self._backend, grid)
        # At a strength of 0 the brightness is left alone, so flicker is not cancelled either.
        smoothing_s = settings.smoothing if settings.strength else 0.0
        self._smoother = CurveSmoother(smoothing_s, grid, stabilised=self._look is not None)
        return grid

    def _tabulate(self, curve: Curve, tile_curves: Array | None, picture: Picture) -> ToneMap:
        encoding, shift = picture.encoding, max(picture.encoding.shift - TABLE_BITS, 0)
        # Without dither, a flat sky would step by a whole code at once as the curve drifts.
        dither = self._look is not None and self._settings.strength > 0
        if tile_curves is None or (tile_curves == curve).all():
            return ToneMap(tabulate_gain_lut(curve, encoding, shift), shift, dither)
        return ToneMap(tabulate_tile_gains(tile_curves, encoding), shift, dither)
