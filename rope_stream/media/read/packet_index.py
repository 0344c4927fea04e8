"""What a file's packets tell without being decoded: their times, sizes and key frames."""

import itertools
import math
from array import array
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple, Self

import av
import numpy as np

from rope_stream.core.run_log import RunLog
from rope_stream.image.levels import Array
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.opening import find_origin, open_container
from rope_stream.media.common.packets import is_self_contained, read_packets
from rope_stream.media.common.pyav import as_fraction
from rope_stream.media.read.timeline import make_corrector

NO_STAMP = -(1 << 63)
WINDOW_FRAMES = 30
MAX_STEP_S = 10
"""A longer step between two frames is a pause in the recording, and no part of its rate."""


class TimedSizes(NamedTuple):
    """The packets of one track, for measuring its length and its rates."""

    times: Array
    """In rising order, and in seconds as --start counts them."""
    sizes: Array

    def within(self, start_s: float, end_s: float) -> Self:
        first, last = np.searchsorted(self.times, (start_s, end_s))
        return self._replace(times=self.times[first:last], sizes=self.sizes[first:last])

    def at_even_rate(self, rate: Fraction) -> Self:
        return self._replace(times=np.arange(len(self.times)) / float(rate))

    def measure_length_s(self, longest_step_s: float = np.inf) -> float:
        """From the first packet to the end of the last. No step counts for more than that."""
        steps = np.minimum(np.diff(self.times), longest_step_s)
        return float(steps.sum() + np.median(steps)) if steps.size else 0.0

    def measure_rate(self) -> Fraction | None:
        """Packets a second, outside any pauses."""
        steps = np.diff(self.times)
        steps = steps[(steps > 0) & (steps <= MAX_STEP_S)]
        return Fraction(1 / float(steps.mean())).limit_denominator(1001) if steps.size else None

    def measure_usual_rate(self) -> float | None:
        """Frames a second while the picture moves. A few hasty frames inflate the header's rate."""
        times = np.unique(self.times)
        if (window := min(WINDOW_FRAMES, len(times) - 1)) < 1:
            return None
        return window / float(np.quantile(times[window:] - times[:-window], 0.25))


class TrackIndex(NamedTuple):
    """The arrays have an item for each packet, in the file's order."""

    time_base: Fraction
    origin_s: Fraction
    """The time at which a player's clock shows zero."""
    is_damaged: bool
    """Whether the reading ended at an error."""
    pts: Array
    dts: Array
    """These two are NO_STAMP for a packet that has none."""
    sizes: Array
    is_key_frame: Array
    is_self_contained: Array
    is_discarded: Array
    """Whether an edit list hides it."""

    @property
    def stamps(self) -> Array:
        """When each is shown, as well as it is known. One with no time has that of the last."""
        stamps = np.where(self.pts == NO_STAMP, self.dts, self.pts)
        last = np.maximum.accumulate(np.where(stamps == NO_STAMP, -1, np.arange(len(stamps))))
        return np.where(last < 0, round(self.origin_s / self.time_base), stamps[last])

    def in_time_order(self) -> TimedSizes:
        times = self.stamps * float(self.time_base) - float(self.origin_s)
        order = times.argsort()
        return TimedSizes(times[order], self.sizes[order])


def index_packets(
    name: str,
    track: int | None = None,
    *,
    max_packets: int | None = None,
    until_s: float = math.inf,
) -> dict[int, TrackIndex]:
    """Of each track, by its number. Jumps of the clock are closed, as they are in decoding.

    One `track` alone is quicker to read, and keeps the times that the file gives it.
    """
    rows: dict[int, array[int]] = defaultdict(lambda: array("q"))
    is_damaged = False
    with open_container(name) as container:
        tracks = list(container.streams) if track is None else [container.streams[track]]
        origin, format = find_origin(container), container.format.name
        corrector = make_corrector(format, origin, RunLog(), is_live=False, is_at_start=True)
        bases = {own.index: as_fraction(own.time_base) or Fraction(1) for own in tracks}
        ends = {index: float((origin + until_s) / base) for index, base in bases.items()}
        try:
            for packet in itertools.islice(read_packets(container, *tracks), max_packets):
                if track is None:
                    corrector.correct(packet)
                if (packet.pts or packet.dts or 0) > ends[packet.stream_index]:
                    break
                rows[packet.stream_index].extend(_describe(packet))
        except av.FFmpegError:
            is_damaged = True
    index = {}
    for number, time_base in bases.items():
        pts, dts, sizes, *flags = np.array(rows[number], np.int64).reshape(-1, 6).T
        index[number] = TrackIndex(
            time_base, origin, is_damaged, pts, dts, sizes, *(flag > 0 for flag in flags)
        )
    return index


def _describe(packet: Packet) -> tuple[int, ...]:
    pts, dts = packet.pts, packet.dts
    is_key_frame = packet.is_keyframe and packet.stream.type == "video"
    return (
        NO_STAMP if pts is None else pts,
        NO_STAMP if dts is None else dts,
        packet.size,
        is_key_frame,
        is_key_frame and is_self_contained(packet),
        packet.is_discard,
    )
