"""Taking a part of the input, picture and sound together, and starting its clock at zero."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av
from av.stream import Disposition

from rope_stream.media.common.clip import Item, Packet
from rope_stream.media.read.timeline import shift_packet
from rope_stream.settings.groups import ReadOptions

TIME_TOLERANCE_S = Fraction(1, 1500)
"""Times this close count as equal, since timestamps are often rounded to milliseconds."""
OVERRUN_S = 2
"""How far past the end to look for sound that is stored behind its picture."""
MAX_WAITING_PACKETS = 256
HELD_S = Fraction(1, 5)
"""A part is cut between frames if that is off by no more than this. A frame that stays on screen
for longer is itself cut."""

_Event = tuple[av.VideoFrame | Packet, Fraction | None]
"""A frame or a packet, and if it is known, the time at which that frame leaves the screen."""


def exact_seconds(seconds: float) -> Fraction:
    return Fraction(seconds).limit_denominator(10**6)


def round_start(time_s: float) -> float:
    """Down to a millisecond, so that as `--start` it finds the frame of that time."""
    return max(math.floor(1000 * time_s + 1e-3), 0) / 1000


def _span(timed: av.VideoFrame | Packet) -> tuple[Fraction, Fraction]:
    start = (timed.pts or 0) * (timed.time_base or Fraction(0))
    return start, start + (timed.duration or 0) * (timed.time_base or 0)


def thin_out(
    events: Iterable[av.VideoFrame | Packet], origin: Fraction, interval_s: float
) -> Iterator[av.VideoFrame]:
    """Only the first frame of each interval. They are the same wherever the reading began."""
    last, zero_s = None, float(origin - 3 * TIME_TOLERANCE_S)
    for frame in (event for event in events if isinstance(event, av.VideoFrame)):
        if (number := ((frame.time or 0) - zero_s) // interval_s) != last:
            last = number
            yield frame


def note_leaving(events: Iterable[av.VideoFrame | Packet]) -> Iterator[_Event]:
    """Each frame comes one frame late. The last one stays on screen while sound goes on."""
    waiting, last_end = None, Fraction(0)
    for event in events:
        if isinstance(event, av.VideoFrame):
            start, end = _span(event)
            if waiting:
                yield waiting, start
            waiting, last_end = event, max(last_end, end)
        else:
            if event.stream.type == "audio":
                last_end = max(last_end, _span(event)[1])
            yield event, None
    if waiting:
        yield waiting, last_end


def find_ends(options: ReadOptions, origin: Fraction) -> tuple[Fraction | None, Fraction | None]:
    """The source's times at --start and at the end of --duration, for those that are given."""
    start = origin + exact_seconds(options.start) if options.start else None
    limit = origin + exact_seconds(options.start + options.duration) if options.duration else None
    return start, limit


def cut_held_frame(
    frame: av.VideoFrame, leaves: Fraction | None, first: Fraction | None, limit: Fraction | None
) -> tuple[Fraction, Fraction]:
    """Its start and its end, which move if it is held across an end of the part."""
    start, end = span = _span(frame)
    if leaves is None:
        return span
    if first and start < first - TIME_TOLERANCE_S and leaves - first > HELD_S:
        start, end = first, leaves
    if limit and start < limit <= leaves and abs(end - limit) > HELD_S:
        end = limit
    if (start, end) != span:
        frame.duration = max(round((end - start) / (frame.time_base or 1)), 1)
    return start, end


class Cutter:
    def __init__(
        self,
        options: ReadOptions,
        origin: Fraction,
        *,
        is_live: bool = False,
        is_alone: bool = False,
        cuts_held_frames: bool = True,
    ) -> None:
        """The picture `is_alone` if there is no other track to look for behind it."""
        self._is_live, self._is_alone = is_live, is_alone
        self._cuts_held_frames = cuts_held_frames and not is_live
        self._start, self._limit = find_ends(options, origin)
        self._frames_left = options.frames
        self._has_end = bool(options.duration or options.frames)
        self.origin = origin
        """The source's time at the output's zero; final once a frame has come out."""
        self.first_stamp: int | None = None
        self.covers: dict[int, bytes] = {}
        self.saw_frames = self._is_over = False
        self._shown_until: Fraction | None = None
        self._waiting: list[Packet] = []

    def cut(self, events: Iterable[av.VideoFrame | Packet]) -> Iterator[Item]:
        marked: Iterable[_Event] = ((event, None) for event in events)
        if self._cuts_held_frames and (self._start or self._limit):
            marked = note_leaving(events)
        for event, leaves in marked:
            if isinstance(event, av.VideoFrame):
                self.saw_frames = True
                start, end = cut_held_frame(event, leaves, self._start, self._limit)
                self._is_over |= self._limit is not None and start >= self._limit - TIME_TOLERANCE_S
                if self._is_over and (self._is_alone or not self._may_sound_follow(start)):
                    break
                if not self._is_over and (
                    self._start is None or start >= self._start - TIME_TOLERANCE_S
                ):
                    yield self._show(event, start, end)
            else:
                self._admit(event)
                # Only now and then, since through a long pause none of them may be due.
                is_time = self._waiting and len(self._waiting) % MAX_WAITING_PACKETS == 0
                if is_time and (due := self._release()):
                    yield Item(None, due)
        if self._shown_until is not None:
            if not self._is_over:  # The picture ran out, but sound may go on to the limit.
                self._has_end = self._limit is not None
                self._shown_until = self._limit or self._shown_until
            yield Item(None, self._release())

    def _may_sound_follow(self, time: Fraction) -> bool:
        return self._shown_until is not None and time <= self._shown_until + OVERRUN_S

    def _admit(self, packet: Packet) -> None:
        if packet.stream.disposition & Disposition.attached_pic:
            self.covers[packet.stream.index] = bytes(packet)
        elif self._start is None or packet.pts is None or _span(packet)[1] >= self._start:
            self._waiting.append(packet)

    def _show(self, frame: av.VideoFrame, start: Fraction, end: Fraction) -> Item:
        # A camera's first frame can precede the start that FFmpeg reports. It must still be at 0.
        is_early = self._is_live and start < self.origin
        if self._shown_until is None and (self._start is not None or is_early):
            self.origin = start
        if self._shown_until is None:
            self.first_stamp = frame.pts
        self._shown_until = end
        if self._frames_left:
            self._frames_left -= 1
            self._is_over = not self._frames_left
        frame.pts = round((start - self.origin) / (frame.time_base or 1))
        return Item(frame, self._release())

    def _release(self) -> list[Packet]:
        """The packets that are known by now to lie inside the part, moved to the output's clock."""
        if self._shown_until is None:
            return []
        due, waiting, self._waiting = [], self._waiting, []
        blocked: set[int] = set()
        for packet in waiting:
            start, end = _span(packet)
            # A sound packet is kept if its middle is inside; a subtitle if any of it is.
            middle = (start + end) / 2
            first, last = (start, end) if packet.stream.type == "subtitle" else (middle, middle)
            if packet.stream.index in blocked or (self._has_end and first >= self._shown_until):
                blocked.add(packet.stream.index)
                self._waiting.append(packet)
            elif self._start is None or packet.pts is None or last >= self.origin:
                shift_packet(packet, -self.origin)
                if packet.stream.type == "subtitle" and start < self.origin <= end:
                    packet.duration += packet.pts
                    packet.pts = packet.dts = 0
                due.append(packet)
        return due
