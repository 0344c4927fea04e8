"""Denoising the pictures of one shot, with as much work as their noise and motion call for."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np

from rope_stream.backends.filters import block_means
from rope_stream.backends.formulas import BandTuning
from rope_stream.backends.geometry import BANDS, PHASE_BITS, Geometry
from rope_stream.backends.interface import History, Survey
from rope_stream.engine.denoise.motion import MotionEstimator
from rope_stream.engine.denoise.planning import Planner
from rope_stream.engine.denoise.rows import RowFaults
from rope_stream.engine.noise.model import READING_INTERVAL, NoiseModel
from rope_stream.engine.scene.stats import SETTLING_FRAMES, quantile
from rope_stream.image.levels import Array
from rope_stream.image.picture import Encoding, Picture

NUDGE_INTERVAL = 4
"""Frames. Nudging every frame would let more of a faint shimmer through: see `formulas.blend`."""


@dataclass(frozen=True)
class DenoiserTuning:
    noisy: tuple[float, float] = (0.35, 0.45)
    """Luma is clean below the first deviation, in steps, and noisy above the second."""
    spotless: tuple[float, float] = (0.1, 0.16)
    """The same for `NoiseModel.shimmer`, and a picture in which a codec has left no noise."""
    stirring: float = 0.1
    """While the camera rests, motion is sought when this fraction of the picture changes."""
    search_interval: int = 29
    """And once in this many frames, to find a drift that is too slow for that."""
    fraction_left: float = 0.35
    """Of luma's noise, where things move. Chroma keeps about the square of this."""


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
        geometry: Geometry,
        encoding: Encoding,
        noise: NoiseModel,
        amount: str | float,
    ) -> None:
        self._history, self._geometry, self._encoding = history, geometry, encoding
        self._planner = Planner(geometry, encoding, noise, amount)
        self._noise = noise
        self._rows = RowFaults(geometry, encoding)
        self._block_side = 1 << geometry.block_bits - geometry.thumbnail_bits
        self._motion = MotionEstimator(self._block_side)
        self._result: Picture | None = None
        self._first_thumbnail: Array | None = None
        self._frames, self._read_at = 0, 1
        self._unlearnt = 0
        """The number of frames that the probes stand for, if they are yet to be learnt from."""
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

    def clean(
        self,
        picture: Picture,
        survey: Survey,
        stirring: float | None,
        elapsed_s: float,
    ) -> Picture:
        """The result lasts to the next call, and stays where the back end works.

        `stirring` is as in `Change`.
        With None for that, motion is seldom followed: what moves is then filtered only in space.
        """
        # A repeated frame is no new evidence, so averaging it in would overrate the mean.
        if survey.is_repeat() and self._result:
            return self._result
        history, self._frames = self._history, self._frames + 1
        find_row_terms = self._rows.begin(survey, self._noise.sigmas, elapsed_s)
        thumbnail = cache(lambda: self._to_levels(survey.thumbnail(), self._rows.thumbnail_gains))
        if self._frames == 1:
            history.take(picture, find_row_terms)
            self._start_history(survey, thumbnail())
        else:
            is_due = self._frames - self._read_at >= self._learning_interval
            frames_learnt, last_work = self._learn(), self.work
            self.work = self._choose_work()
            is_searched = self._needs_search(stirring, is_due=is_due)
            compared = (thumbnail(), self._find_reference()) if is_searched else None
            history.take(picture, find_row_terms)
            if compared:
                self._align(*compared)
            if frames_learnt:
                self._look_at(survey, thumbnail(), frames_learnt)
            if frames_learnt or self.work != last_work:
                self._plan()
            # Unless the mean has followed the motion, the residual is no measure of noise.
            if is_searched or self.work in AT_REST:
                self._probe(is_due=is_due)
            history.merge(nudge=int(self._frames % NUDGE_INTERVAL == 0))
        self._result = history.shrink()
        return self._result

    @property
    def _learning_interval(self) -> int:
        return 1 if self._frames <= SETTLING_FRAMES else READING_INTERVAL

    def _start_history(self, survey: Survey, thumbnail: Array) -> None:
        self._first_thumbnail = thumbnail
        self._look_at(survey, thumbnail, 1)
        self._plan()
        self._history.merge(nudge=0)

    def _find_reference(self) -> Array:
        # One frame cannot tell fine texture from noise, so its result may be too smooth to match.
        first, self._first_thumbnail = self._first_thumbnail, None
        return self._to_levels(self._history.last_thumbnail()) if first is None else first

    def _align(self, now: Array, before: Array) -> None:
        vectors = self._motion.estimate(now, before)
        self._noise.note_motion(self._motion.moved)
        self.work = self._choose_work()
        if vectors is not None and self.work not in AT_REST:
            phases = vectors.transpose(2, 0, 1)[::-1] * (
                1 << self._geometry.thumbnail_bits + PHASE_BITS
            )
            self._history.align(np.ascontiguousarray(np.rint(phases), np.int32))

    def _probe(self, *, is_due: bool) -> None:
        if is_due or self._may_pulse:
            self._history.probe()
        if is_due:
            self._unlearnt, self._read_at = self._frames - self._read_at, self._frames
        if self._frames == 2:  # The first reading over time is worth waiting for.
            self._learn()
            self._plan()

    def _learn(self) -> int:
        """From probes that were due. By the next frame a GPU has sent them, with no extra wait."""
        frames, self._unlearnt = self._unlearnt, 0
        if frames:
            self._noise.learn(self._history.read_probes(), self._planner.probe_levels, frames)
        return frames

    def _look_at(self, survey: Survey, thumbnail: Array, frames: int) -> None:
        self._planner.look_at(block_means(thumbnail, self._block_side), survey, frames)

    def _choose_work(self) -> Work:
        steps = max(self._noise.step, 1) / float(self._planner.effort[0])
        self._is_noisy = self.luma_sigma / steps > TUNING.noisy[not self._is_noisy]
        shimmer = max(self._noise.shimmer, quantile(self._noise.held[0, 0], 0.5) ** 0.5)
        self._is_spotless = shimmer / steps < TUNING.spotless[self._is_spotless]
        if self._is_noisy or self._frames <= SETTLING_FRAMES:
            return Work.MOTION
        if not self._motion.is_camera_moving:
            return Work.COARSE if self._is_spotless else Work.TEMPORAL
        return Work.SPATIAL if self._is_spotless else Work.MOTION

    def _needs_search(self, stirring: float | None, *, is_due: bool) -> bool:
        if self._frames <= SETTLING_FRAMES or self._frames % TUNING.search_interval == 0:
            return True
        if stirring is None:
            return False
        if self.work in AT_REST:
            # Someone who sways stirs little, and must not be learnt as held noise.
            return stirring > TUNING.stirring or (is_due and bool(self._noise.held[0].any()))
        return self.work == Work.MOTION or is_due

    def _plan(self) -> None:
        is_first = self._frames == 1
        spatial_bands = BANDS if is_first else SPATIAL_BANDS.get(self.work, 0)
        is_calm = not (self._is_noisy or self._motion.is_camera_moving)
        plan = self._planner.plan(spatial_bands, is_first=is_first, is_calm=is_calm)
        self._history.follow(plan)
        bands = BandTuning(*plan.bands.T)
        self._may_pulse = bool((bands.most_variance > bands.least_variance).any())

    def _to_levels(self, thumbnail: Array, gains: Array | float = 1.0) -> Array:
        levels: Array = np.subtract(thumbnail, self._encoding.black, dtype=np.float32)
        levels *= gains / self._encoding.u16_per_level
        return levels
