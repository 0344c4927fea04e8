"""The path of a frame: find cuts, denoise, find the colour and the curves, smooth them, render."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import Geometry
from rope_stream.backends.interface import Backend, Survey, ToneMap
from rope_stream.engine.colour import ColourModel
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.engine.denoise.grain import GrainMeter
from rope_stream.engine.scene.cuts import CutDetector
from rope_stream.engine.scene.letterbox import copy_letterbox, detect_active_area
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.adaptation import low_light_weight
from rope_stream.engine.tone.curves import adjust_brightness
from rope_stream.engine.tone.regions import plan_grid
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.engine.tone.target import NoiseLevel, Target, TargetFinder
from rope_stream.image.levels import Array, Curve
from rope_stream.image.picture import Area, Encoding, Picture
from rope_stream.image.transfer import tabulate_gain_lut, tabulate_tile_gains
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings

TABLE_BITS = 4
"""The table of gains has 2**this entries for each code of the output."""
FULL_FADING_STRENGTH = 0.25
"""From this strength on, the gain in the shadows is large enough to show chroma's errors."""
ROUNDING = 1 / math.sqrt(12)
"""The deviation of rounding to a step of 1."""
HISTORY_S = 20
"""Eight times the longest memory of the stages, other than `smoothing`."""
HISTORY_TIME_CONSTANTS = 10
"""Of `smoothing`. More than the others need, since a passing light slows it down."""
HISTORY_FRAMES = 100
"""The denoiser's memory counts frames, which matters in a time-lapse."""


class Workload(IntEnum):
    """How much is done to a frame, in the order in which live video gives it up."""

    FULL = 0
    NO_MOTION = 1
    NO_DENOISING = 2


class HistoryLength(NamedTuple):
    """Frames further back than both of these have no visible effect on a frame."""

    seconds: float
    frames: int


def find_history_length(settings: Settings) -> HistoryLength:
    follows_light = PRESETS[settings.preset].look or settings.smoothing
    if not follows_light and settings.denoise == settings.white_balance == "off":
        return HistoryLength(0, 0)
    seconds = max(HISTORY_S, HISTORY_TIME_CONSTANTS * settings.smoothing)
    return HistoryLength(seconds, HISTORY_FRAMES)


@dataclass(frozen=True)
class FrameAnalysis:
    """What was found in one frame."""

    is_cut: bool
    """Whether the frame starts a new shot, as the first frame does."""
    scene: Picture
    """The denoised picture inside any black bars. The next frame overwrites it."""
    fading: Fading | None
    """What was done to its chroma before the curves met it."""
    target: Target
    """What this frame called for, before smoothing."""
    curve: Curve
    """The frame's curve, as applied."""
    tile_curves: Array | None
    """The curves applied around it, by row and column of tiles. None if there is one curve."""


class _Shot(NamedTuple):
    """The state that starts afresh at a cut."""

    grain: GrainMeter
    colour: ColourModel
    denoiser: Denoiser | None


class FrameProcessor:
    """Enhances pictures that are laid out like the first, in order, and holds their history."""

    def __init__(self, settings: Settings, backend: Backend, first: Picture) -> None:
        self._settings, self._backend, self._look = settings, backend, PRESETS[settings.preset].look
        self._geometry = None if settings.denoise == "off" else Geometry.of(first)
        self._history = self._geometry and backend.make_history(self._geometry)
        self._area, self._grid = first.area, plan_grid(*first.luma.shape)
        self._cuts = CutDetector()
        self._shot: _Shot  # The first frame is a cut.
        self._fading_amount = 0.0
        self._targets = TargetFinder(settings, backend, self._grid)
        # At a strength of 0 the brightness is left alone, so flicker is not cancelled either.
        smoothing_s = settings.smoothing if settings.strength else 0.0
        self._smoother = CurveSmoother(smoothing_s, self._grid, stabilised=self._look is not None)

    def process(
        self,
        source: Picture,
        elapsed_s: float,
        result: Picture | None,
        workload: Workload = Workload.FULL,
    ) -> FrameAnalysis:
        """Enhance a picture into `result`. Without one, the caller applies the curve itself."""
        settings, backend, encoding = self._settings, self._backend, source.encoding
        picture = backend.place(source)
        survey, area = self._survey(picture)
        scene, overview = picture.crop(area), survey.overview()
        stats = FrameStats(overview, encoding)
        if is_cut := self._cuts.is_cut(stats, elapsed_s):
            self._shot = self._start_shot(encoding)
        meter, colour, denoiser = self._shot
        grain = meter.read(survey, stats.brightness, elapsed_s)

        fraction_left, is_denoised = 1.0, False
        if denoiser and workload != Workload.NO_DENOISING:
            stirring = self._cuts.stirring if workload == Workload.FULL else None
            scene = denoiser.clean(picture, survey, grain.step, stirring, elapsed_s).crop(area)
            fraction_left, is_denoised = denoiser.fraction_left, True

        is_due = self._targets.is_due(stats.brightness, elapsed_s, is_cut=is_cut)
        if is_due and self._look:
            lift = min(settings.strength / FULL_FADING_STRENGTH, 1.0)
            self._fading_amount = lift * low_light_weight(stats, self._look)
        fading = None
        if picture.chroma and (self._fading_amount or settings.white_balance == "auto"):
            colour.update(stats, elapsed_s)
            fading = colour.plan_fading(grain.chroma, fraction_left**2, self._fading_amount)

        pairs = None
        if self._look and settings.strength:
            if is_due or is_denoised:
                overview, pairs = backend.measure(
                    scene, fading, settings.window if is_due else None
                )
            stats = FrameStats(overview, encoding, fading)
        if is_due:
            left = math.hypot(fraction_left * grain.luma, ROUNDING * grain.step)
            self._targets.find(scene, fading, stats, pairs, NoiseLevel(grain.luma, left))
        target = self._targets.latest
        curves = self._smoother.smooth(target.curves, stats, elapsed_s, is_cut=is_cut)
        curves = adjust_brightness(curves, settings.brightness)
        tile_curves = curves[1:].reshape(*self._grid, -1) if len(curves) > 1 else None

        if result:
            tone_map = self._tabulate(curves[0], tile_curves, encoding)
            backend.render(scene, fading, tone_map, result.crop(area))
            copy_letterbox(source, area, result)
        return FrameAnalysis(is_cut, scene, fading, target, curves[0].astype(float), tile_curves)

    def _start_shot(self, encoding: Encoding) -> _Shot:
        settings, denoiser = self._settings, None
        if self._history and self._geometry:
            denoiser = Denoiser(self._history, self._geometry, encoding, settings.denoise)
        colour = ColourModel(encoding, is_balancing=settings.white_balance == "auto")
        return _Shot(GrainMeter(encoding), colour, denoiser)

    def _survey(self, picture: Picture) -> tuple[Survey, Area]:
        """Bars seldom change, so the survey assumes the last frame's, and is redone if need be."""
        survey = self._backend.survey(picture, self._area, self._geometry)
        if self._look and (area := detect_active_area(picture, *survey.lines())) != self._area:
            self._area, survey = area, self._backend.survey(picture, area, self._geometry)
        return survey, self._area

    def _tabulate(self, curve: Curve, tile_curves: Array | None, encoding: Encoding) -> ToneMap:
        if self._look is None:
            shift = max(encoding.shift - TABLE_BITS, 0)
            return ToneMap(tabulate_gain_lut(curve, encoding, shift), shift, dither=False)
        tiles = curve[None, None] if tile_curves is None else tile_curves
        # Without dither, a flat sky would step by a whole code at once as the curve drifts.
        return ToneMap(tabulate_tile_gains(tiles, encoding), 0, dither=self._settings.strength > 0)


def is_curve_only(settings: Settings) -> bool:
    """Whether Eq. 1, with one curve, is all that happens to the pixels."""
    is_plain = PRESETS[settings.preset].look is None or not settings.strength
    return is_plain and settings.denoise == settings.white_balance == "off"
