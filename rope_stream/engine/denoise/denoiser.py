"""Denoising the pictures of one shot, with as much work as their noise and motion call for."""

from dataclasses import dataclass
from enum import Enum, auto

from rope_stream.backends.formulas import BandTuning
from rope_stream.backends.geometry import BANDS, PyramidLayout
from rope_stream.backends.interface import History, Survey
from rope_stream.engine.denoise.motion import MotionModel
from rope_stream.engine.denoise.planning import Planner
from rope_stream.engine.denoise.rows import RowFaults
from rope_stream.engine.noise.model import NoiseModel
from rope_stream.engine.scene.schedule import SETTLING_FRAMES, Schedule
from rope_stream.engine.scene.stats import quantile
from rope_stream.image.picture import Encoding, Picture

NUDGE_INTERVAL = 4
"""Frames. Nudging every frame would let more of a faint shimmer through: see `formulas.blend`."""


@dataclass(frozen=True)
class DenoiserTuning:
    noisy_on: float = 0.45
    """Luma counts as noisy once its deviation exceeds this many steps of the source's codes."""
    noisy_off: float = 0.35
    """It stops counting as noisy below this. The gap keeps the work from changing to and fro."""
    spotless_on: float = 0.1
    """Luma counts as free of a codec's noise once `NoiseModel.shimmer` is below this many steps."""
    spotless_off: float = 0.16
    """It stops counting as spotless above this."""
    stirring: float = 0.1
    """While the camera rests, motion is sought when this fraction of the picture changes.

    It is also sought before each reading, to find a drift that is too slow for that.
    """
    fraction_left: float = 0.35
    """The part of luma's noise that is left where things move. Chroma keeps about its square."""


TUNING = DenoiserTuning()


class Work(Enum):
    """How much is done to a frame. On its own footage, each is within a level of doing it all."""

    SPATIAL = auto()
    """A spotless picture from a moving camera gains nothing from its history."""
    COARSE = auto()
    """From a fixed camera it shimmers without one, but not in its finest band."""
    TEMPORAL = auto()
    """In a clean picture from a fixed camera, what moves needs no history."""
    MOTION = auto()


AT_REST = (Work.COARSE, Work.TEMPORAL)
SPATIAL_BANDS = {Work.SPATIAL: BANDS, Work.COARSE: 1}


class Denoiser:
    """Holds what is known of one shot. The next shot's takes over the back end's history."""

    def __init__(
        self,
        history: History,
        geometry: PyramidLayout,
        encoding: Encoding,
        noise: NoiseModel,
        schedule: Schedule,
        amount: str | float,
    ) -> None:
        self._history, self._noise, self._schedule = history, noise, schedule
        self._planner = Planner(geometry, encoding, noise, amount)
        self._rows, self._motion = RowFaults(geometry, encoding), MotionModel(geometry, encoding)
        self._result: Picture | None = None
        self._frames = 0
        self._has_probes = self._has_motion = False
        """Whether the back end has those ready to be learnt from."""
        self._is_noisy = self._is_spotless = self._may_pulse = False
        self.work = Work.MOTION

    @property
    def fraction_left(self) -> float:
        """Roughly how much of the noise's deviation is left."""
        return 1 - (1 - TUNING.fraction_left) * min(float(self._planner.effort[0]), 1)

    @property
    def camera_rests(self) -> bool:
        return not self._motion.is_camera_moving

    @property
    def luma_sigma(self) -> float:
        return float(self._noise.sigmas[0])

    @property
    def expects_segments(self) -> bool:
        """Of the next frame's survey."""
        return self._rows.are_seen or self._schedule.frames_to_go <= 2

    def clean(
        self, picture: Picture, survey: Survey, stirring: float | None, elapsed_s: float
    ) -> Picture:
        """The result lasts to the next call, and stays where the back end works.

        `stirring` is as in `Change`.
        With None for that, motion is seldom followed: what moves is then filtered only in space.
        """
        history, schedule = self._history, self._schedule
        # A repeated frame is no new evidence, so averaging it in would overrate the mean.
        if schedule.is_repeat and self._result:
            return self._result
        self._frames += 1
        if schedule.is_due or self._frames == 1:
            self._steer(survey)
        history.take(
            picture, self._rows.find_terms(survey, self._noise.sigmas, schedule, elapsed_s)
        )
        if self._frames > 1:
            is_searched = self._follow_motion(stirring)
            # Unless the mean has followed the motion, the residual is no measure of noise.
            if is_searched or self.work in AT_REST:
                self._probe()
        history.merge(nudge=0 if self._frames % NUDGE_INTERVAL else 1)
        self._result = history.shrink()
        return self._result

    def learn_motion(self) -> None:
        """From the last search. Call it before the noise is observed."""
        if self._has_motion:
            self._has_motion = False
            self._noise.note_motion(self._motion.learn(self._history.read_motion()))

    def _steer(self, survey: Survey) -> None:
        self._learn_noise()
        self._planner.look_at(survey, self._schedule.stands_for)
        self.work = self._choose_work()
        self._plan()

    def _follow_motion(self, stirring: float | None) -> bool:
        """Returns whether it was sought."""
        is_stirred = self.work in AT_REST and stirring is not None and stirring > TUNING.stirring
        is_followed = self.work == Work.MOTION and stirring is not None
        self._has_motion = is_stirred or self._schedule.is_next
        if not (self._has_motion or is_followed):
            return False
        self._history.search(is_read=self._has_motion)
        if is_stirred:  # If the camera has set off, a frame's delay would smear the picture.
            self.learn_motion()
            if self._motion.is_camera_moving:
                self.work = self._choose_work()
                self._plan()
        if self.work not in AT_REST:
            self._history.align()
        return True

    def _probe(self) -> None:
        is_first = self._frames == 2  # The first reading over time is worth waiting for.
        self._has_probes = self._schedule.is_next or is_first
        if self._has_probes or self._may_pulse:
            self._history.probe(is_read=self._has_probes)
        if is_first:
            self._learn_noise()
            self._plan()

    def _learn_noise(self) -> None:
        if self._has_probes:
            self._has_probes, probes = False, self._history.read_probes()
            self._noise.learn(probes, self._planner.probe_levels, self._schedule.stands_for)

    def _choose_work(self) -> Work:
        steps = max(self._noise.step, 1) / float(self._planner.effort[0])
        noisy = TUNING.noisy_off if self._is_noisy else TUNING.noisy_on
        self._is_noisy = self.luma_sigma / steps > noisy
        shimmer = max(self._noise.shimmer, quantile(self._noise.held[0, 0], 0.5) ** 0.5)
        spotless = TUNING.spotless_off if self._is_spotless else TUNING.spotless_on
        self._is_spotless = shimmer / steps < spotless
        if self._is_noisy or self._schedule.frames < SETTLING_FRAMES:
            return Work.MOTION
        if not self._motion.is_camera_moving:
            return Work.COARSE if self._is_spotless else Work.TEMPORAL
        return Work.SPATIAL if self._is_spotless else Work.MOTION

    def _plan(self) -> None:
        is_first = self._frames == 1
        spatial_bands = BANDS if is_first else SPATIAL_BANDS.get(self.work, 0)
        is_calm = not (self._is_noisy or self._motion.is_camera_moving)
        search = self._motion.tune_search()
        plan = self._planner.plan(spatial_bands, search, is_first=is_first, is_calm=is_calm)
        self._history.follow(plan)
        bands = BandTuning(*plan.bands.T)
        self._may_pulse = bool((bands.most_variance > bands.least_variance).any())
