"""The bit rate of a file's video, which few headers state and fewer state rightly."""

import itertools
from contextlib import suppress
from fractions import Fraction

import av

from rope_stream.media.common.opening import find_video, open_container

MAX_GAP_S = 10
"""A longer step between two packets is a jump of the clock."""


def measure_video(name: str, rate: Fraction, *, is_untimed: bool) -> tuple[int, Fraction]:
    """Bits a second and frames a second, from all the packets. Nothing is decoded."""
    size, times = 0, []
    with open_container(name) as container, suppress(av.FFmpegError):
        for packet in container.demux(find_video(container, name)):
            if packet.size:
                size += packet.size
                stamp = packet.dts if packet.pts is None else packet.pts
                times.append(float((stamp or 0) * packet.time_base))
    times.sort()
    steps = [b - a for a, b in itertools.pairwise(times) if 0 < b - a <= MAX_GAP_S]
    if steps and not is_untimed:
        rate = Fraction(len(steps) / sum(steps)).limit_denominator(1001)
    return round(8 * size / max(len(times), 1) * rate), rate
