"""Putting each frame on the encoder's clock."""

import math
from fractions import Fraction
from typing import NamedTuple

import av

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.pyav import as_fraction
from rope_stream.media.write.containers import Container

SOUND_OVERHANG_S = 0.1
"""Sound comes in blocks, so up to this much after the last frame is only their padding."""


class Slot(NamedTuple):
    """In ticks of the encoder's clock."""

    pts: int
    duration: int


class FrameTimer:
    def __init__(
        self, kind: Container, time_base: Fraction, muxer_time_base: Fraction, run_log: RunLog
    ) -> None:
        self._kind, self._time_base, self._run_log = kind, time_base, run_log
        # The muxer may have chosen a coarser clock, as Matroska does.
        self._min_step = math.ceil(muxer_time_base / time_base)
        self._last_pts: int | None = None

    def place(self, frame: av.VideoFrame) -> list[Slot]:
        """The last slot is its own, and the frame before fills any others. None leaves it out."""
        scale = (as_fraction(frame.time_base) or 1) / self._time_base
        ticks = (frame.pts or 0) * scale
        if self._kind.only_counts:
            slots = self._count_up_to(ticks)
        else:
            slots = [Slot(self._keep_rising(round(ticks)), max(round(frame.duration * scale), 1))]
        if slots:
            self._last_pts = slots[-1].pts
        return slots

    @property
    def end_s(self) -> float:
        """Of the frames so far, in a container that only counts them."""
        return float(self._next_pts * self._time_base)

    def hold_to(self, time_s: float) -> list[Slot]:
        """The slots in which the last frame stays on screen until that time."""
        if time_s < self.end_s + SOUND_OVERHANG_S:
            return []
        self._run_log.notice("The sound outlasts the picture, so the last frame is held.")
        due, end = self._next_pts, math.ceil(time_s / self._time_base)
        self._last_pts = end - 1
        return [Slot(pts, 1) for pts in range(due, end)]

    @property
    def _next_pts(self) -> int:
        return 0 if self._last_pts is None else self._last_pts + 1

    def _keep_rising(self, pts: int) -> int:
        if self._last_pts is None:
            return pts
        if self._kind.is_constant_rate and pts != self._last_pts + 1:
            self._note("frame times move")
        return max(pts, self._last_pts + self._min_step)

    def _count_up_to(self, ticks: Fraction) -> list[Slot]:
        """Each frame comes up within a frame of its time, so that the sound stays in step."""
        due = self._next_pts
        if due and ticks < due - 1:
            self._note("some are left out")
            return []
        own = max(due, math.ceil(ticks - 1))
        if own > due:
            self._note("some are repeated")
        return [Slot(pts, 1) for pts in range(due, own + 1)]

    def _note(self, outcome: str) -> None:
        self._run_log.notice(f"{self._kind.format} has one frame rate, so {outcome}.")
