"""Frames in real time: when each arrives, and which to drop when the work falls behind."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from rope_stream.media.common.clip import Clip, Item

POLL_S = 0.05
MAX_SLIP_S = 0.5
"""If decoding a file falls this many seconds behind, its playback clock is reset."""


class Arrival(NamedTuple):
    item: Item
    time: float
    """On the monotonic clock."""


class LagLimits(NamedTuple):
    """How many seconds processing may lag behind a live source."""

    max_lag_s: float
    grace_s: float
    """How long the lag may exceed `max_lag_s` before frames are dropped."""
    max_decode_lag_s: float
    """The lag at which even decoding is too slow, so video is skipped to a key frame."""


RECORDING_LAG = LagLimits(max_lag_s=1.0, grace_s=5.0, max_decode_lag_s=8.0)
UNLIMITED_LAG = LagLimits(math.inf, math.inf, math.inf)
WATCHING_LAG = LagLimits(max_lag_s=0.2, grace_s=0.0, max_decode_lag_s=0.7)


def as_received(clip: Clip) -> Iterator[Arrival]:
    """Stamp each item with its arrival time. A file's items arrive as fast as they are read."""
    for item in clip.items:
        receiver = clip.receiver
        yield Arrival(item, receiver.arrived if receiver and clip.is_live else time.monotonic())


def at_own_speed(
    clip: Clip, stop: threading.Event, is_held: Callable[[], bool] = lambda: False
) -> Iterator[Arrival]:
    """As `as_received`, but a file is paced by its timestamps, as a camera would send it."""
    if clip.is_real_time:
        yield from as_received(clip)
        return
    zero = None
    for item in clip.items:
        if item.frame:
            while is_held() and not stop.wait(POLL_S):
                zero = None
            shown_s = item.frame.time
            if zero is None or time.monotonic() - zero - shown_s > MAX_SLIP_S:
                zero = time.monotonic() - shown_s
            if stop.wait(zero + shown_s - time.monotonic()):
                return
        yield Arrival(item, zero + shown_s if zero and item.frame else time.monotonic())


def drop_late_frames(
    arrivals: Iterable[Arrival], lag: LagLimits, on_drop: Callable[[], None]
) -> Iterator[Arrival]:
    """Drops late frames, but never the sound that came with them."""
    behind_since = None
    for arrival in arrivals:
        now, is_late = time.monotonic(), False
        if arrival.item.frame and now - arrival.time < lag.max_lag_s / 2:
            behind_since = None
        elif arrival.item.frame and now - arrival.time > lag.max_lag_s:
            behind_since = behind_since or now
            is_late = now - behind_since >= lag.grace_s
        if is_late:
            on_drop()
            yield arrival._replace(item=Item(None, arrival.item.packets))
        else:
            yield arrival
