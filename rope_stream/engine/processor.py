"""The path of a frame: find cuts, denoise, find the colour and the curve, smooth it, render."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rope_stream.backends.elementwise import formula_runner
from rope_stream.backends.formulas import Fading, Rings
from rope_stream.backends.geometry import PyramidLayout
from rope_stream.backends.interface import Backend, Extras, Survey, ToneMap
from rope_stream.engine.colour import ColourModel
from rope_stream.engine.denoise.denoiser import Denoiser
from rope_stream.engine.denoise.rings import plan_rings
from rope_stream.engine.noise.model import NoiseModel
from rope_stream.engine.scene.cuts import CutDetector
from rope_stream.engine.scene.letterbox import Letterbox, copy_letterbox
from rope_stream.engine.scene.light import Light, Phase, is_light
from rope_stream.engine.scene.schedule import Schedule
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.adaptation import low_light_weight
from rope_stream.engine.tone.curves import adjust_brightness
from rope_stream.engine.tone.illumination import find_outputs, plan_likeness
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.engine.tone.target import Target, TargetFinder
from rope_stream.image.levels import Curve
from rope_stream.image.picture import Encoding, Picture
from rope_stream.image.transfer import tabulate_gain_lut, tabulate_knot_gains
from rope_stream.settings.groups import PictureOptions
from rope_stream.settings.presets import PRESETS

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


def find_history_length(options: PictureOptions) -> HistoryLength:
    follows_light = PRESETS[options.preset].look or options.smoothing
    if not follows_light and options.denoise == options.white_balance == "off":
        return HistoryLength(0, 0)
    seconds = max(HISTORY_S, HISTORY_TIME_CONSTANTS * options.smoothing)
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

    schedule: Schedule
    light: Light
    noise: NoiseModel
    colour: ColourModel
    denoiser: Denoiser | None


class FrameProcessor:
    """Enhances pictures that are laid out like the first, in order, and holds their history."""

    def __init__(self, options: PictureOptions, backend: Backend, first: Picture) -> None:
        self._options, self._backend, self._look = options, backend, PRESETS[options.preset].look
        self._geometry = None if options.denoise == "off" else PyramidLayout.of(first)
        self._history = self._geometry and backend.make_history(self._geometry)
        self._letterbox = Letterbox(first.area)
        self._cuts = CutDetector(cuts_at_light=not self._look)
        self._shot = self._start_shot(first)
        self._rings = plan_rings(first.encoding)
        self._fading_amount = 0.0
        self._targets = TargetFinder(options, backend)
        # At a strength of 0 the brightness is left alone, so flicker is not cancelled either.
        smoothing_s = options.smoothing if options.strength else 0.0
        self._smoother = CurveSmoother(smoothing_s, stabilised=self._look is not None)

    def process(
        self,
        source: Picture,
        elapsed_s: float,
        result: Picture | None,
        workload: Workload = Workload.FULL,
        upcoming: Picture | None = None,
    ) -> FrameAnalysis:
        """Enhance a picture into `result`. Without one, the caller applies the curve itself.

        Given the `upcoming` picture, work on the two overlaps. `result` is then complete only once
        that one has been processed.
        """
        options, backend, encoding = self._options, self._backend, source.encoding
        formula_runner.set(backend.run_formula)
        picture = backend.place(source)
        survey, stats, is_cut = self._survey(picture, elapsed_s)
        if is_cut:
            self._shot = self._start_shot(picture)
        area, change, light = self._letterbox.area, self._cuts.change, self._shot.light
        if self._look:
            light.update(stats, change, elapsed_s)

        denoiser = None if workload == Workload.NO_DENOISING else self._shot.denoiser
        is_repeat = denoiser is not None and not is_cut and survey.is_repeat()
        self._shot.schedule.advance(elapsed_s, is_repeat=is_repeat)
        self._read_noise(survey, denoiser)
        scene = noisy = picture.crop(area)
        if denoiser:
            stirring = change.stirring if workload == Workload.FULL else None
            scene = denoiser.clean(picture, survey, stirring, elapsed_s).crop(area)
        if upcoming:
            backend.look_ahead(upcoming, area, self._geometry, self._expect_extras())

        is_due = self._targets.is_due(change, elapsed_s, is_cut=is_cut)
        if is_due and self._look:
            lift = min(options.strength / FULL_FADING_STRENGTH, 1.0)
            self._fading_amount = lift * low_light_weight(stats, self._look)
        fading = self._find_fading(stats, denoiser, elapsed_s) if picture.chroma else None

        measured, overview = None, stats.overview
        if self._look and options.strength:
            if is_due or denoiser:
                measured = backend.measure(scene, fading, options.window if is_due else None, noisy)
                overview = measured.overview
            stats = FrameStats(overview, encoding, fading)
        if is_due:
            self._targets.find(scene, noisy, fading, stats, measured, self._shot.noise)
        target = self._targets.latest
        curve, min_slope = self._smoother.smooth(target, stats, light, elapsed_s, is_cut=is_cut)

        if result:
            rings = self._rings if measured and denoiser else None
            tone_map = self._tabulate(curve, min_slope, rings, encoding)
            backend.render(scene, fading, tone_map, result.crop(area))
            copy_letterbox(source, area, result)
            if not upcoming:
                backend.finish()
        return FrameAnalysis(
            is_cut, scene, fading, target, adjust_brightness(curve, options.brightness)
        )

    def _start_shot(self, first: Picture) -> _Shot:
        options, encoding = self._options, first.encoding
        schedule, noise, denoiser = Schedule(), NoiseModel(first), None
        if self._history and self._geometry:
            denoiser = Denoiser(
                self._history, self._geometry, encoding, noise, schedule, options.denoise
            )
        colour = ColourModel(encoding, is_balancing=options.white_balance == "auto")
        return _Shot(schedule, Light(), noise, colour, denoiser)

    def _expect_extras(self) -> Extras:
        """Of the next frame's survey."""
        schedule, denoiser = self._shot.schedule, self._shot.denoiser
        if not (self._look or denoiser):
            return Extras.NONE
        if schedule.is_next:
            return Extras.ALL
        lines = Extras.LINES if self._letterbox.is_watching else Extras.NONE
        return lines | Extras.SEGMENTS if denoiser and denoiser.expects_segments else lines

    def _survey(self, picture: Picture, elapsed_s: float) -> tuple[Survey, FrameStats, bool]:
        """With whether it is a cut. It is redone if the bars have changed."""
        letterbox, expected = self._letterbox, self._expect_extras()

        def take() -> tuple[Survey, FrameStats]:
            survey = self._backend.survey(picture, letterbox.area, self._geometry, expected)
            return survey, FrameStats(survey.overview(), picture.encoding)

        survey, stats = take()
        is_cut = self._cuts.is_cut(stats, elapsed_s)
        seeks_bars = self._look and (is_cut or Extras.LINES in expected)
        if seeks_bars and letterbox.update(picture, survey.lines(), elapsed_s, is_cut=is_cut):
            survey, stats = take()
            self._cuts.replace_last(stats)
            if not is_cut:
                self._shot.light.forget()
                self._smoother.reframe()
        return survey, stats, is_cut

    def _read_noise(self, survey: Survey, denoiser: Denoiser | None) -> None:
        schedule, noise = self._shot.schedule, self._shot.noise
        if denoiser:
            denoiser.learn_motion()
        camera_rests = denoiser is not None and denoiser.camera_rests
        if is_light(self._cuts.change) or not camera_rests:
            noise.forget_view(camera_rests=camera_rests)
        if schedule.is_due and (self._look or self._geometry):
            noise.observe(survey.patches(), schedule.stands_for, camera_rests=camera_rests)

    def _find_fading(
        self, stats: FrameStats, denoiser: Denoiser | None, elapsed_s: float
    ) -> Fading | None:
        if not (self._fading_amount or self._options.white_balance == "auto"):
            return None
        schedule, light, noise, colour, _ = self._shot
        if schedule.is_due or light.phase != Phase.STEADY or not colour.is_read:
            colour.read(stats, noise.spatial[1:], self._fading_amount)
        colour.follow(light, elapsed_s)
        return colour.plan_fading(denoiser.fraction_left**2 if denoiser else 1.0)

    def _tabulate(
        self, curve: Curve, min_slope: float, rings: Rings | None, encoding: Encoding
    ) -> ToneMap:
        stops = self._options.brightness
        if self._look is None:
            shift = max(encoding.shift - TABLE_BITS, 0)
            gains = tabulate_gain_lut(adjust_brightness(curve, stops), encoding, shift)
            return ToneMap(gains, shift, dither=False)
        outputs = find_outputs(curve, self._options.local, min_slope, encoding)
        gains = tabulate_knot_gains(adjust_brightness(outputs, stops), encoding)
        # Without dither, a flat sky would step by a whole code at once as the curve drifts.
        return ToneMap(gains, 0, self._options.strength > 0, plan_likeness(encoding), rings)


def is_curve_only(options: PictureOptions) -> bool:
    """Whether Eq. 1, with one curve, is all that happens to the pixels."""
    is_plain = PRESETS[options.preset].look is None or not options.strength
    return is_plain and options.denoise == options.white_balance == "off"
