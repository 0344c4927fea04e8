"""A file's length and rates from its packets, since few headers state them rightly."""

import itertools
from array import array
from collections import defaultdict
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Self

import av
import numpy as np
from av.container import InputContainer

from rope_stream.core.run_log import RunLog
from rope_stream.image.levels import Array
from rope_stream.media.common.opening import find_origin, open_container
from rope_stream.media.common.packets import read_packets
from rope_stream.media.read.timeline import make_corrector

MAX_STEP_S = 10
"""A longer step between two frames is a pause in the recording, and no part of its rate."""
MIN_FRAME_BYTES = 4
"""No container stores a frame in fewer."""
OPENING_PACKETS, WINDOW_FRAMES = 1000, 30


class TrackPackets(NamedTuple):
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


def list_packets(name: str, limit: int | None = None) -> dict[int, TrackPackets]:
    """Of each track, by its index. It reads up to `limit` packets in all, and decodes none."""
    rows: dict[int, array[float]] = defaultdict(lambda: array("d"))
    with open_container(name) as container, suppress(av.FFmpegError):
        origin, indices = find_origin(container), range(len(container.streams))
        corrector = make_corrector(
            container.format.name, origin, RunLog(), is_live=False, is_at_start=True
        )
        for packet in itertools.islice(read_packets(container), limit):
            corrector.correct(packet)
            row, stamp = rows[packet.stream_index], packet.dts if packet.pts is None else packet.pts
            if stamp is not None:
                row.extend((stamp * float(packet.time_base) - float(origin), packet.size))
            else:
                row.extend((row[-2] if row else 0, packet.size))
    tables = (np.reshape(rows[index], (-1, 2)) for index in indices)
    return {
        index: TrackPackets(*table[table[:, 0].argsort()].T) for index, table in enumerate(tables)
    }


def measure_usual_rate(name: str, track: int) -> float | None:
    """Frames a second while the picture moves. A few hasty frames inflate the header's rate."""
    times = np.unique(list_packets(name, OPENING_PACKETS)[track].times)
    if (window := min(WINDOW_FRAMES, len(times) - 1)) < 1:
        return None
    return window / float(np.quantile(times[window:] - times[:-window], 0.25))


class Length(NamedTuple):
    """Both are estimates, or 0."""

    frames: int
    seconds: float


def estimate_length(name: str, container: InputContainer, video: av.VideoStream) -> Length:
    """The header's, unless the file is too small to hold that much."""
    seconds = max(container.duration or 0, 0) / av.time_base
    implied = round(seconds * float(video.average_rate or video.guessed_rate or 0))
    path = Path(name)
    if path.is_file() and max(video.frames, implied) * MIN_FRAME_BYTES > path.stat().st_size:
        packets = list_packets(name)[video.index]
        return Length(len(packets.times), packets.measure_length_s())
    return Length(video.frames or implied, seconds)
