"""One rising timeline from whatever timestamps the source has."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import av

from rope_stream.core.run_log import RunLog, format_time
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.pyav import as_fraction

JUMP_S = Fraction(1, 4)
"""A backward step of more seconds than this is a clock reset. A smaller one is jitter."""
OTHER_CLOCK_S = 5
"""No muxer stores sound this far from its picture."""
CAMERA_FORMATS = ("hxvs", "dhav", "mpeg", "mpegts")
"""These store sound beside its picture, whatever clock stamped it."""
OPENING_PACKETS = 64
MAX_BROADCAST_GAP_S = 3600
"""In MPEG streams, a longer forward jump is the camera's clock being set, not a real gap."""
MAX_LIVE_GAP_S = 30
"""In live streams, a longer jump is a clock change: a real gap would have timed out."""


@dataclass
class _TrackClock:
    segment: int = 0
    last: Fraction | None = None
    step: Fraction = Fraction(0)


class DiscontinuityCorrector:
    """Closes jumps of the clock. Tracks that jump together move by one amount, to stay in step."""

    def __init__(self, origin: Fraction, run_log: RunLog, longest_gap_s: float) -> None:
        self._origin, self._run_log = origin, run_log
        self._longest_gap_s = longest_gap_s
        self._offsets = [Fraction(0)]
        self._clocks: dict[int, _TrackClock] = defaultdict(_TrackClock)
        self._opening = 0
        self.is_dts_guessed = False
        """A wrong guess steps back across a pause, so then only a key frame can start a jump."""
        self._shifts: dict[int, Fraction] = {}

    def align_first(self, packets: int) -> None:
        """A track that begins within that many packets, but much later, has another clock."""
        self._opening = packets

    def _align(self, packet: Packet) -> None:
        index, self._opening = packet.stream.index, self._opening - 1
        if index not in self._shifts and packet.dts is not None:
            late_s = packet.dts * packet.time_base - self._origin
            is_foreign = self._opening >= 0 and late_s > OTHER_CLOCK_S
            lasts = [clock.last for clock in self._clocks.values() if clock.last is not None]
            self._shifts[index] = (
                max(lasts, default=self._origin) - self._origin - late_s
                if is_foreign
                else Fraction(0)
            )
            if is_foreign:
                self._run_log.notice(
                    f"The {packet.stream.type} is stamped by another clock, {float(late_s):.0f} s "
                    "ahead. It is moved to where it lies in the file."
                )
        shift_packet(packet, self._shifts.get(index, Fraction(0)))

    def correct(self, packet: Packet) -> None:
        if packet.stream.type not in ("video", "audio"):
            shift_packet(packet, self._offsets[-1])
            return
        self._align(packet)
        clock = self._clocks[packet.stream.index]
        if packet.dts is not None:
            stamp = packet.time_base * packet.dts
            time = stamp + self._offsets[clock.segment] if clock.segment else stamp
            # In floats, since Fractions here cost as much as decoding a small frame.
            leap = 0 if clock.last is None else float(time) - float(clock.last)
            may_jump = packet.is_keyframe or not self.is_dts_guessed
            if clock.last is not None and may_jump and not -JUMP_S <= leap <= self._longest_gap_s:
                clock.segment += 1
                if clock.segment == len(self._offsets):
                    self._offsets.append(clock.last + clock.step - stamp)
                    self._report(clock.last - self._origin)
                time = stamp + self._offsets[clock.segment]
            if packet.duration:
                clock.step = packet.time_base * packet.duration
            else:
                clock.step = Fraction(0 if clock.last is None else max(time - clock.last, 0))
            clock.last = time
        shift_packet(packet, self._offsets[clock.segment])

    def _report(self, seconds: Fraction) -> None:
        if len(self._offsets) == 2:
            self._run_log.notice(
                f"Timestamps jump backwards or by hours, first at {format_time(float(seconds))}; "
                "the output runs on without a break."
            )


def make_corrector(
    format: str, origin: Fraction, run_log: RunLog, *, is_live: bool, is_at_start: bool
) -> DiscontinuityCorrector:
    gap_s = MAX_BROADCAST_GAP_S if format in ("mpeg", "mpegts") else math.inf
    corrector = DiscontinuityCorrector(origin, run_log, MAX_LIVE_GAP_S if is_live else gap_s)
    corrector.is_dts_guessed = format.startswith("matroska")
    if is_at_start and format in CAMERA_FORMATS:
        corrector.align_first(OPENING_PACKETS)
    return corrector


def shorten_long_frames(
    events: Iterable[av.VideoFrame | Packet], long_s: float, end_s: Fraction
) -> Iterator[av.VideoFrame | Packet]:
    """End each long frame of an MP4 when the next one comes up, or the track ends.

    Durations are stored in the order of decoding, so a pause may be given to the wrong frame. A
    phone also lets its last frame last beyond the edit list.
    """

    def end_at(frame: av.VideoFrame, time_s: Fraction) -> av.VideoFrame:
        if (left := round(time_s / (frame.time_base or 1)) - (frame.pts or 0)) > 0:
            frame.duration = min(frame.duration, left)
        return frame

    waiting = None
    for event in events:
        if isinstance(event, av.VideoFrame):
            time_base = as_fraction(event.time_base) or Fraction(1)
            if waiting:
                yield end_at(waiting, (event.pts or 0) * time_base)
            waiting = event if event.duration * float(time_base) > long_s else None
        if event is not waiting:
            yield event
    if waiting:
        yield end_at(waiting, end_s)


def shift_packet(packet: Packet, seconds: Fraction) -> None:
    if not seconds:
        return
    ticks = round(seconds / packet.time_base)
    if packet.pts is not None:
        packet.pts += ticks
    if packet.dts is not None:
        packet.dts += ticks


def copy_packet(packet: Packet) -> Packet:
    """Writing a packet changes its times, so each writer needs its own."""
    copy: Packet = av.Packet(packet.size)
    copy.update(bytes(packet))
    copy.stream = packet.stream
    for name in ("time_base", "pts", "dts", "is_keyframe"):
        setattr(copy, name, getattr(packet, name))
    copy.duration = packet.duration or 0
    for data in packet.iter_sidedata():
        copy.set_sidedata(data)
    return copy


class ByteClock:
    """Times G.726 in AVI by its size, since such files misstate the length of a packet."""

    def __init__(self) -> None:
        self._bits: dict[int, int] = defaultdict(int)

    def stamp(self, packet: Packet) -> None:
        context = packet.stream.codec_context
        if context is not None and context.name == "g726" and context.bit_rate:
            packet.time_base, packet.duration = Fraction(1, context.bit_rate), 8 * packet.size
            packet.pts = packet.dts = self._bits[packet.stream_index]
            self._bits[packet.stream_index] += packet.duration


class FrameClock:
    """Gives each decoded frame a pts later than the one before, and a duration."""

    def __init__(
        self, time_base: Fraction, rate: Fraction, run_log: RunLog, start_s: Fraction = Fraction(0)
    ) -> None:
        """`start_s` is the time of a first frame that has none."""
        self.time_base, self._run_log = time_base, run_log
        self._usual_duration = max(round(1 / (rate * time_base)), 1)
        self._ticks = 1
        self._last: int | None = None
        self._next = round(start_s / time_base)
        self._seen: list[int | None] = [None, None]
        self._faults = [0, 0]

    def use_microseconds(self) -> None:
        """Switch to microseconds, so that separating equal timestamps hardly moves the frames."""
        self._ticks = max(int(self.time_base * 10**6), 1)
        self.time_base /= self._ticks
        self._next *= self._ticks

    def stamp(self, frame: av.VideoFrame) -> None:
        chosen = self._choose(frame.pts, frame.dts)
        pts = self._next if chosen is None else chosen * self._ticks
        frame.duration = (
            frame.duration if frame.duration > 0 else self._usual_duration
        ) * self._ticks
        if self._last is not None and pts <= self._last:
            self._run_log.notice("Some frames have repeated or backward timestamps; put in order.")
            jumped = (self._last - pts) * self.time_base > JUMP_S
            pts = self._next if jumped else self._last + 1
        frame.pts, frame.time_base = pts, self.time_base
        self._last, self._next = pts, pts + frame.duration

    def _choose(self, *stamps: int | None) -> int | None:
        """The pts, unless it has run backwards more often than the dts, as in AVI with B-frames."""
        for kind, (stamp, seen) in enumerate(zip(stamps, self._seen, strict=True)):
            if stamp is not None:
                if seen is not None and stamp <= seen:
                    self._faults[kind] += 1
                self._seen[kind] = stamp
        pts, dts = stamps
        return (
            pts if pts is not None and (dts is None or self._faults[0] <= self._faults[1]) else dts
        )
