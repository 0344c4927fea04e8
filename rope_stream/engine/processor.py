"""The path of a frame: find cuts, denoise, find the colour and the curve, smooth it, render."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rope_stream.backends.elementwise import formula_runner
from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import Geometry
from rope_stream.backends.interface import Backend, Survey, ToneMap
from rope_stream.engine.colour import ColourModel
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.engine.denoise.rings import find_floor
from rope_stream.engine.noise.model import NoiseModel
from rope_stream.engine.scene.cuts import CutDetector
from rope_stream.engine.scene.letterbox import Letterbox, copy_letterbox
from rope_stream.engine.scene.light import Light, is_light
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.adaptation import low_light_weight
from rope_stream.engine.tone.curves import adjust_brightness
from rope_stream.engine.tone.illumination import find_outputs, plan_likeness
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.engine.tone.target import Target, TargetFinder
from rope_stream.image.levels import Array, Curve
from rope_stream.image.picture import Encoding, Picture
from rope_stream.image.transfer import tabulate_gain_lut, tabulate_knot_gains
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings

TABLE_BITS = 4
"""The table of gains has 2**this entries for each code of the output."""
FULL_FADING_STRENGTH = 0.25
"""From this strength on, the gain in the shadows is large enough to show chroma's errors."""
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
    """What was done to its chroma before the curve met it."""
    target: Target
    """What this frame called for, before smoothing."""
    curve: Curve
    """The frame's curve, as applied."""


class _Shot(NamedTuple):
    """The state that starts afresh at a cut."""

    light: Light
    noise: NoiseModel
    colour: ColourModel
    denoiser: Denoiser | None


class FrameProcessor:
    """Enhances pictures that are laid out like the first, in order, and holds their history."""

    def __init__(self, settings: Settings, backend: Backend, first: Picture) -> None:
        self._settings, self._backend, self._look = settings, backend, PRESETS[settings.preset].look
        self._geometry = None if settings.denoise == "off" else Geometry.of(first)
        self._history = self._geometry and backend.make_history(self._geometry)
        self._letterbox = Letterbox(first.area)
        self._cuts = CutDetector(cuts_at_light=not self._look)
        self._shot = self._start_shot(first)
        self._reads_noise = bool(self._look or self._geometry)
        self._fading_amount = 0.0
        self._targets = TargetFinder(settings, backend)
        # At a strength of 0 the brightness is left alone, so flicker is not cancelled either.
        smoothing_s = settings.smoothing if settings.strength else 0.0
        self._smoother = CurveSmoother(smoothing_s, stabilised=self._look is not None)

    def process(
        self,
        source: Picture,
        elapsed_s: float,
        result: Picture | None,
        workload: Workload = Workload.FULL,
    ) -> FrameAnalysis:
        """Enhance a picture into `result`. Without one, the caller applies the curve itself."""
        settings, backend, encoding = self._settings, self._backend, source.encoding
        formula_runner.set(backend.run_formula)
        picture = backend.place(source)
        survey, overview, stats, is_cut = self._survey(picture, elapsed_s)
        if is_cut:
            self._shot = self._start_shot(picture)
        area, (light, noise, colour, denoiser) = self._letterbox.area, self._shot
        scene = noisy = picture.crop(area)
        change, fraction_left = self._cuts.change, 1.0
        if self._look:
            light.update(stats, change, elapsed_s)
        if workload == Workload.NO_DENOISING:
            denoiser = None

        # A repeated frame is no new evidence of the noise.
        if self._reads_noise and (is_cut or not denoiser or not survey.is_repeat()):
            camera_rests = denoiser is not None and denoiser.camera_rests
            noise.observe(survey.patches, camera_rests=camera_rests, is_new_light=is_light(change))
        if denoiser:
            stirring = change.stirring if workload == Workload.FULL else None
            scene = denoiser.clean(picture, survey, stirring, elapsed_s).crop(area)
            fraction_left = denoiser.fraction_left

        is_due = self._targets.is_due(change, elapsed_s, is_cut=is_cut)
        if is_due and self._look:
            lift = min(settings.strength / FULL_FADING_STRENGTH, 1.0)
            self._fading_amount = lift * low_light_weight(stats, self._look)
        fading = None
        if picture.chroma and (self._fading_amount or settings.white_balance == "auto"):
            colour.update(stats, light, elapsed_s, noise.spatial[1:], self._fading_amount)
            fading = colour.plan_fading(fraction_left**2)

        measured = None
        if self._look and settings.strength:
            if is_due or denoiser:
                window = settings.window if is_due else None
                measured = backend.measure(scene, fading, window, noisy)
            stats = FrameStats(measured.overview if measured else overview, encoding, fading)
        if is_due:
            self._targets.find(scene, noisy, fading, stats, measured, noise)
        target = self._targets.latest
        curve, min_slope = self._smoother.smooth(target, stats, light, elapsed_s, is_cut=is_cut)

        if result:
            floor = find_floor(measured.thumbnail, encoding) if measured and denoiser else None
            tone_map = self._tabulate(curve, min_slope, floor, encoding)
            backend.render(scene, fading, tone_map, result.crop(area))
            copy_letterbox(source, area, result)
        return FrameAnalysis(
            is_cut, scene, fading, target, adjust_brightness(curve, settings.brightness)
        )

    def _start_shot(self, first: Picture) -> _Shot:
        settings, encoding = self._settings, first.encoding
        noise, denoiser = NoiseModel(first), None
        if self._history and self._geometry:
            denoiser = Denoiser(self._history, self._geometry, encoding, noise, settings.denoise)
        colour = ColourModel(encoding, is_balancing=settings.white_balance == "auto")
        return _Shot(Light(), noise, colour, denoiser)

    def _survey(self, picture: Picture, elapsed_s: float) -> tuple[Survey, Array, FrameStats, bool]:
        """With the overview, and whether it is a cut. It is redone if the bars have changed."""
        is_due = self._reads_noise and self._shot.noise.is_due

        def take() -> tuple[Survey, Array, FrameStats]:
            area = self._letterbox.area
            survey = self._backend.survey(picture, area, self._geometry, expects_patches=is_due)
            return survey, (overview := survey.overview()), FrameStats(overview, picture.encoding)

        survey, overview, stats = take()
        is_cut = self._cuts.is_cut(stats, elapsed_s)
        if self._look and self._letterbox.update(picture, survey.lines(), elapsed_s, is_cut=is_cut):
            survey, overview, stats = take()
            self._cuts.replace_last(stats)
            if not is_cut:
                self._shot.light.forget()
                self._smoother.reframe()
        return survey, overview, stats, is_cut

    def _tabulate(
        self, curve: Curve, min_slope: float, floor: Array | None, encoding: Encoding
    ) -> ToneMap:
        stops = self._settings.brightness
        if self._look is None:
            shift = max(encoding.shift - TABLE_BITS, 0)
            gains = tabulate_gain_lut(adjust_brightness(curve, stops), encoding, shift)
            return ToneMap(gains, shift, dither=False)
        outputs = find_outputs(curve, self._settings.local, min_slope, encoding)
        gains = tabulate_knot_gains(adjust_brightness(outputs, stops), encoding)
        # Without dither, a flat sky would step by a whole code at once as the curve drifts.
        return ToneMap(gains, 0, self._settings.strength > 0, plan_likeness(encoding), floor)


def is_curve_only(settings: Settings) -> bool:
    """Whether Eq. 1, with one curve, is all that happens to the pixels."""
    is_plain = PRESETS[settings.preset].look is None or not settings.strength
    return is_plain and settings.denoise == settings.white_balance == "off"
