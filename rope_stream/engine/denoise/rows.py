"""Faults of whole rows: a sensor's readout noise, and the ripple of a lamp that flickers.

Readout gives each row its own offset in each frame. A rolling shutter turns a lamp that follows the
mains into light and dark bars that roll over the picture. Most cameras have neither.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.geometry import Q15, PyramidLayout
from rope_stream.backends.interface import Survey
from rope_stream.engine.scene.schedule import Schedule
from rope_stream.engine.scene.stats import (
    LOG_OFFSET,
    ema_alpha,
    smoothstep,
)
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_BITS, U16_CENTRE, Encoding

ROWS = 90
"""Ripple is sought in a copy of this height."""
CYCLES = np.arange(1.8, 16, 0.05)
"""In the picture's height. Fewer than about two cannot be told from a change of light."""
MEDIAN_TO_SIGMA = 1 / 0.6745


@dataclass(frozen=True)
class RowTuning:
    lasting: tuple[int, int] = (16, 4)
    """Frames for which ripple, and row offsets, are still sought after they were last seen."""
    max_first_cycles: float = 5.0
    """In a lone frame, a wave of more cycles than this is taken for the scene, not for ripple."""
    max_first_depth: float = 0.35
    """So is one that is deeper than this, as the log of a gain."""
    memory_s: float = 1.5
    """The time constant of the mean that ripple is measured against."""
    periodic: tuple[float, float] = (0.55, 0.75)
    """The fraction of the rows' change that one sine explains, from no ripple to a certain one."""
    across_the_width: tuple[float, float] = (0.3, 0.6)
    """The same for the fraction of the picture's change that whole rows share."""
    window: int = 15
    """A row's offset is measured against the mean of this many rows around it."""
    negligible_sigma: float = 0.03
    """Offsets of a smaller deviation, in levels, are left alone."""


TUNING = RowTuning()


class Ripple(NamedTuple):
    profile: Array
    """Each row's change, less what the whole picture shares."""
    sine: Array
    cycles: float
    certainty: float


@functools.cache
def _waves() -> tuple[Array, Array]:
    phases = np.outer(CYCLES, np.arange(ROWS) * (2 * np.pi / ROWS))
    return np.cos(phases), np.sin(phases)


def _resize_rows(values: Array, height: int) -> Array:
    return cv2.resize(values[:, None], (1, height)).ravel()


def _weighted_medians(values: Array, weights: Array) -> Array:
    order, rows = np.argsort(values, axis=1), np.arange(len(values))
    running = np.cumsum(weights[rows[:, None], order], axis=1)
    middle = (running < running[:, -1:] / 2).sum(axis=1)
    medians: Array = values[rows, order[rows, middle]]
    return medians


def _find_ripple(change: Array, weights: Array) -> Ripple | None:
    """In the change of log level of each segment of each row."""
    profile, row_weights = _weighted_medians(change, weights), weights.sum(axis=1)
    centred = profile - profile @ row_weights / row_weights.sum()
    shared = float(centred**2 @ row_weights)
    unshared = float(((change - profile[:, None]) ** 2 * weights).sum())
    certainty = smoothstep(shared / (shared + unshared + 1e-9), *TUNING.across_the_width)
    if not certainty:
        return None
    (cosines, sines), weighted, roots = _waves(), centred * row_weights, np.sqrt(row_weights)
    best = np.argmax((cosines @ weighted) ** 2 + (sines @ weighted) ** 2)
    basis = np.column_stack([np.ones(ROWS), cosines[best], sines[best]])
    terms = np.linalg.lstsq(basis * roots[:, None], profile * roots, rcond=None)[0]
    profile, sine = profile - terms[0], basis[:, 1:] @ terms[1:]
    certainty *= smoothstep(
        1 - float((profile - sine) ** 2 @ row_weights) / shared, *TUNING.periodic
    )
    return Ripple(profile, sine, float(CYCLES[best]), certainty) if certainty else None


def _weigh(levels: Array) -> Array:
    """Ripple scales the light, so bright segments show it best."""
    weights: Array = levels**2 / (levels + LOG_OFFSET) + 1e-6
    return weights


def _find_first_ripple(levels: Array) -> Array | None:
    """Its log gain in a lone frame, where only a smooth wave over the whole picture counts."""
    steps = np.gradient(np.log(levels), axis=0)
    steepest = TUNING.max_first_depth * 2 * np.pi * TUNING.max_first_cycles / ROWS
    ripple = _find_ripple(steps, _weigh(levels) * (np.abs(steps) < steepest) + 1e-6)
    if not ripple or ripple.certainty < 1 or ripple.cycles > TUNING.max_first_cycles:
        return None
    # The integral of a sine is minus its derivative, over the square of its frequency.
    wave: Array = -np.gradient(ripple.sine, edge_order=2) / (2 * np.pi * ripple.cycles / ROWS) ** 2
    return wave if np.abs(wave).max() < TUNING.max_first_depth else None


class RippleMeter:
    """Finds ripple as a periodic gain on whole rows, against the mean of recent frames."""

    def __init__(self) -> None:
        self._mean: Array | None = None
        self._frames = 0.0

    def estimate(self, segments: Array, elapsed_s: float) -> Array | None:
        """The gain that removes it from each row, given the rows' segments in levels."""
        height, width = segments.shape
        if height < ROWS:
            return None
        now = np.maximum(cv2.resize(segments, (width, ROWS), interpolation=cv2.INTER_AREA), 0) + 0.1
        self._frames += 1
        if self._mean is None:
            self._mean = now
            if (wave := _find_first_ripple(now)) is not None:
                self._mean, self._frames = now * np.exp(-wave)[:, None], np.inf
        else:
            weight = max(1 / self._frames, ema_alpha(elapsed_s, TUNING.memory_s))
            self._mean = self._mean + weight * (now - self._mean)
        ripple = _find_ripple(np.log(now / self._mean), _weigh(self._mean))
        return _resize_rows(np.exp(-ripple.certainty * ripple.profile), height) if ripple else None


def _robust_variances(rows: list[Array]) -> list[float]:
    sizes, middle = np.abs(rows), len(rows[0]) // 2
    sizes.partition(middle)
    return [(MEDIAN_TO_SIGMA * median) ** 2 for median in sizes[:, middle].tolist()]


def _find_medians(values: Array) -> Array:
    """Along the last axis."""
    ranked, count = np.sort(values), values.shape[-1]
    medians: Array = (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2
    return medians


class ReadoutMeter:
    """Finds offsets that both halves of a row share, and that are new in each frame."""

    def __init__(self) -> None:
        self._last: Array | None = None

    def estimate(self, segments: Array, max_offset: float) -> Array | None:
        """Each row's offset, in levels like the segments."""
        if not (half := segments.shape[1] // 2):
            return None
        detail = segments - cv2.blur(segments, (1, TUNING.window))
        left, right = _find_medians(detail[:, :half]), _find_medians(detail[:, half:])
        offsets = (left + right) / 2
        last, self._last = self._last, offsets
        if last is None:  # Lines in the scene stay from frame to frame, so one frame cannot tell.
            return None
        total, between_halves, over_time = _robust_variances(
            [offsets, left - right, offsets - last]
        )
        variance = min(total, over_time / 2) - between_halves / 4
        if variance < TUNING.negligible_sigma**2:
            return None
        limit = min(3 * variance**0.5, max_offset)
        shrunk: Array = offsets.clip(-limit, limit) * (variance / total)
        return shrunk


def _to_levels(u16: Array, scale: tuple[float, float]) -> Array:
    zero, per_level = np.array(scale, np.float32)
    levels: Array = (u16 - zero) / per_level
    return levels


class RowFaults:
    """Both faults in all the planes of one shot."""

    def __init__(self, geometry: PyramidLayout, encoding: Encoding) -> None:
        chroma = [(U16_CENTRE, encoding.chroma_span / WHITE)] * (len(geometry.planes) - 1)
        self._scales = [(encoding.black, encoding.u16_per_level), *chroma]
        self._per_u16 = 2.0 ** (geometry.sample_bits - U16_BITS)
        self._no_terms = [np.zeros((height, 2), geometry.dtype) for height, _ in geometry.planes]
        self._ripples = RippleMeter(), RippleMeter()
        self._readouts = [ReadoutMeter() for _ in self._scales]
        self._ripple_frames = self._readout_frames = 0
        """For how many more frames each is sought."""
        self._unseen_s = 0.0

    @property
    def are_seen(self) -> bool:
        """Whether the next frame will be searched even if it is not due."""
        return self._ripple_frames > 0 or self._readout_frames > 0

    def find_terms(
        self, survey: Survey, sigmas: Array, schedule: Schedule, elapsed_s: float
    ) -> list[Array] | None:
        """For `History.take`. No offset exceeds its plane's sigma."""
        self._unseen_s += elapsed_s
        gains: list[Array | None] = [None] * len(self._scales)
        offsets = gains
        seeks_ripple = schedule.is_due or self._ripple_frames > 0
        # Offsets show only from one frame to the next.
        seeks_readout = schedule.is_due or schedule.is_next or self._readout_frames > 0
        self._ripple_frames, self._readout_frames = (
            self._ripple_frames - 1,
            self._readout_frames - 1,
        )
        if not seeks_readout:
            self._readouts = [ReadoutMeter() for _ in self._scales]
        if not (seeks_ripple or seeks_readout):
            return None
        segments = [*map(_to_levels, survey.segments(), self._scales)]
        if seeks_ripple:
            gains = self._seek_ripple(segments)
        if seeks_readout:
            offsets = [*map(ReadoutMeter.estimate, self._readouts, segments, sigmas.tolist())]
        if any(found is not None for found in offsets):
            _, self._readout_frames = TUNING.lasting
        elif gains[0] is None:
            return None
        return [*map(self._to_terms, self._no_terms, self._scales, gains, offsets)]

    def _seek_ripple(self, segments: list[Array]) -> list[Array | None]:
        (luma, *chroma), elapsed_s, self._unseen_s = segments, self._unseen_s, 0.0
        gains = self._ripples[0].estimate(luma, elapsed_s)
        colour = self._ripples[1].estimate(np.hypot(*chroma), elapsed_s) if chroma else None
        if gains is None:  # A change of colour alone is something moving.
            return [None] * len(segments)
        self._ripple_frames, _ = TUNING.lasting
        return [gains, *[colour] * len(chroma)]

    def _to_terms(
        self, nothing: Array, scale: tuple[float, float], gains: Array | None, offsets: Array | None
    ) -> Array:
        """The terms that turn each level into (level - offset) × gain."""
        if gains is None and offsets is None:
            return nothing
        (zero, unit), terms, top = scale, nothing.copy(), np.iinfo(nothing.dtype).max
        extra = 0.0 if gains is None else (gains - 1).clip(-0.99, 0.99)
        shift = extra * zero + (0.0 if offsets is None else (1 + extra) * offsets * unit)
        terms[:, 0] = np.rint(extra * Q15)
        terms[:, 1] = np.rint(np.float64(-self._per_u16) * shift).clip(-top, top)
        return terms
