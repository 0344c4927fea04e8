"""Frames in real time: when each arrives, and which to drop when the work falls behind."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from rope_stream.media.common.clip import Clip, Item

NAP_S = 0.05
SLIP_S = 0.5
"""A file that decodes this much too slowly carries on from where it is."""


class Arrival(NamedTuple):
    item: Item
    time: float
    """On the monotonic clock."""


class Pace(NamedTuple):
    """How far behind the source the work may fall."""

    allowance_s: float
    grace_s: float
    """How long it may stay further behind than that before frames are dropped."""
    patience_s: float
    """Beyond this even decoding is too slow, and video is skipped to a key frame."""


FOR_RECORDING = Pace(allowance_s=1.0, grace_s=5.0, patience_s=8.0)
UNHURRIED = Pace(math.inf, math.inf, math.inf)
FOR_WATCHING = Pace(allowance_s=0.2, grace_s=0.0, patience_s=0.7)


def as_received(clip: Clip) -> Iterator[Arrival]:
    """A file comes as fast as it is read."""
    for item in clip.items:
        receiver = clip.receiver
        yield Arrival(item, receiver.arrived if receiver and clip.keeps_time else time.monotonic())


def at_own_speed(
    clip: Clip, stop: threading.Event, is_held: Callable[[], bool] = lambda: False
) -> Iterator[Arrival]:
    """A file is played out as a camera would send it."""
    if clip.keeps_time:
        yield from as_received(clip)
        return
    zero = None
    for item in clip.items:
        if item.frame:
            while is_held() and not stop.wait(NAP_S):
                zero = None
            shown_s = item.frame.time
            if zero is None or time.monotonic() - zero - shown_s > SLIP_S:
                zero = time.monotonic() - shown_s
            if stop.wait(zero + shown_s - time.monotonic()):
                return
        yield Arrival(item, zero + shown_s if zero and item.frame else time.monotonic())


def keep_up(
    arrivals: Iterable[Arrival], pace: Pace, on_drop: Callable[[], None]
) -> Iterator[Arrival]:
    """Drops late frames, but never the sound that came with them."""
    behind_since = None
    for arrival in arrivals:
        now, is_late = time.monotonic(), False
        if arrival.item.frame and now - arrival.time < pace.allowance_s / 2:
            behind_since = None
        elif arrival.item.frame and now - arrival.time > pace.allowance_s:
            behind_since = behind_since or now
            is_late = now - behind_since >= pace.grace_s
        if is_late:
            on_drop()
            yield arrival._replace(item=Item(None, arrival.item.packets))
        else:
            yield arrival
