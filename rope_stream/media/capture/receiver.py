"""Reading a feed on its own thread, which records arrival times and lets a wait be cancelled."""

import errno
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import NamedTuple, Protocol

import av
from av.container import InputContainer

from rope_stream.core.errors import InputError, RopeStreamError
from rope_stream.media.capture.capture_clock import CaptureClock, CaptureTime
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.packets import read_packets
from rope_stream.media.common.pyav import explain

POLL_S = 0.05
RETRY_S = 0.002
DRAIN_S = 1.0
"""After a stop request, packets already received are handed out for this many seconds."""
READ_AHEAD_BYTES = 4 << 20
MAX_WAITING_BYTES = 512 << 20
FIRST_PICTURE_S = 30.0
UNTIMED_FORMATS = ("mpjpeg", "mjpeg")
"""These carry no times, and FFmpeg takes them for 25 fps whatever the camera sends."""
ARRIVAL_BASE = Fraction(1, 90_000)
BUFFERED_S = 0.003
PAUSE_S, CLOCK_WAIT_S = 0.3, 8.0


class _Received(NamedTuple):
    packet: Packet
    arrived: float
    shot: CaptureTime | None


def _time_by_arrival(packets: Iterator[Packet]) -> Iterator[Packet]:
    """Time packets by their arrival. Those buffered while FFmpeg probed are left out."""
    zero, asked = None, time.monotonic()
    for packet in packets:
        now = time.monotonic()
        zero = zero or (now if now - asked > BUFFERED_S else None)
        if zero:
            packet.time_base, packet.duration = ARRIVAL_BASE, 0
            packet.pts = packet.dts = round((now - zero) / ARRIVAL_BASE)
            yield packet
        asked = time.monotonic()


class Tap(Protocol):
    """Gets every packet as it is read, before anything has changed or dropped it."""

    def begin(self, container: InputContainer) -> None: ...
    def add(self, packet: Packet, when: Callable[[], float] | None) -> None:
        """`when` gives a live packet's time on the monotonic clock. It may wait to learn it."""

    def end(self) -> None: ...


@dataclass(frozen=True)
class Reception:
    """How a source is to be read."""

    stop: threading.Event = field(default_factory=threading.Event)
    max_decode_lag_s: float = math.inf
    tap: Tap | None = None
    on_loss: Callable[[str, float], None] = lambda cause, last_heard: None
    """Called as soon as a live stream breaks off, however many frames still wait."""
    waits_for_clock: bool = False
    """Whether HLS is held back at first, until it is known when its frames were shot."""


class Receiver:
    """Connects when it is made. `packets` is for one thread at a time."""

    def __init__(self, feed: Feed, reception: Reception) -> None:
        self.feed, self._reception, self._stop = feed, reception, (stop := reception.stop)
        self.ending: str | None = None
        """Why the stream broke off. None if it was stopped on request or reached its normal end."""
        self.arrived = time.monotonic()
        """When the last packet of video that was handed out came in. For HLS, when it was shot."""
        self.skipped = 0
        self.has_picture = False
        self._queue: queue.SimpleQueue[_Received | str | None] = queue.SimpleQueue()
        self._bytes_in = self._bytes_out = 0
        self._opened, self._hung_up, self._closed = (threading.Event() for _ in range(3))
        self._clock, self._clock_is_set = CaptureClock(), threading.Event()
        self._heard, self._lost = time.monotonic(), threading.Lock()
        self._is_over = self._is_fresh = False
        self._failure: RopeStreamError | None = None
        self._thread = threading.Thread(target=self._run, name="rope-stream receiver", daemon=True)
        self._thread.start()
        while not self._opened.wait(POLL_S):
            if stop.is_set():
                self.close()
                raise InputError(f"Stopped before {feed.name} answered.")
        if self._failure:
            raise self._failure

    def packets(self, video: av.VideoStream) -> Iterator[Packet]:
        """Yield packets. When decoding lags over `max_decode_lag_s`, video skips to a key frame."""
        self._hung_up = hung_up = threading.Event()
        is_skipping = False
        for received in self._take(hung_up):
            packet = received.packet
            if packet.stream is video:
                lag_s = time.monotonic() - received.arrived
                is_late = self.is_real_time and lag_s > self._reception.max_decode_lag_s
                is_skipping = (is_late and self.has_picture) or (
                    is_skipping and not packet.is_keyframe
                )
                if is_skipping:
                    self.skipped += 1
                    continue
                self.arrived = self._time_of(received)
            yield packet

    def pass_over(self, seconds: float) -> bool:
        """Keep the connection and its tap going, without decoding. False once it has ended."""
        done = threading.Event()
        for received in self._take(done, time.monotonic() + seconds):
            if received.packet.stream.type == "video":
                self.skipped += 1
        return not (self._is_over or self._stop.is_set())

    def hang_up(self) -> None:
        """Makes `packets` return. The container stays open for whatever still uses its tracks."""
        self._hung_up.set()

    def close(self) -> None:
        self._hung_up.set()
        self._clock_is_set.set()
        if self._reception.tap:
            self._reception.tap.end()
        self._closed.set()
        # A thread that waits on a frozen server ends by itself at its timeout.
        self._thread.join(4 * POLL_S)

    def _time_of(self, received: _Received) -> float:
        if not received.shot:
            return received.arrived
        give_up = received.arrived + (CLOCK_WAIT_S if self._reception.waits_for_clock else 0)
        while time.monotonic() < give_up and not self._stop.is_set():
            if self._clock_is_set.wait(POLL_S):
                break
        return received.shot.monotonic

    def _take(self, hung_up: threading.Event, until: float = math.inf) -> Iterator[_Received]:
        started = running = time.monotonic()
        drain_s = DRAIN_S if self.is_real_time else 0
        while not (hung_up.is_set() or self._is_over) and time.monotonic() < until:
            if not self._stop.is_set():
                running = time.monotonic()
            elif self._queue.empty() or time.monotonic() - running > drain_s:
                return
            try:
                received = self._queue.get(timeout=POLL_S)
            except queue.Empty:
                received = ""
            if isinstance(received, _Received):
                self._bytes_out += received.packet.size
                yield received
            elif received != "":
                self._is_over, self.ending = True, received
                return
            self._watch(started)

    def _watch(self, started: float) -> None:
        now = time.monotonic()
        is_blank = now - started > FIRST_PICTURE_S and self.is_live and not self.has_picture
        if (is_blank or now - self._heard > self.feed.silence_s) and not self._lost.locked():
            self._end("it stopped sending pictures")

    def _end(self, cause: str | None) -> None:
        """Only the first call counts. What was received before it is still handed out."""
        if self._lost.acquire(blocking=False):
            if cause and self.is_live and self.has_picture and not self._stop.is_set():
                self._reception.on_loss(cause, self._heard)
            self._queue.put(cause)

    def _run(self) -> None:
        try:
            self.container = self.feed.open()
            self.is_live = not (self.feed.is_web and self.container.duration)
            # A playlist, like a recording, can be read faster than it plays.
            self.is_real_time = self.is_live and self.container.format.name != "hls"
            self.is_untimed = self.is_live and self.container.format.name in UNTIMED_FORMATS
            self._heard = time.monotonic()
            if self._reception.tap and not self._closed.is_set():
                self._reception.tap.begin(self.container)
        except RopeStreamError as error:
            self._failure = error
            return
        finally:
            self._opened.set()
        try:
            ending = self._read()
            self._end(None if self._closed.is_set() else ending)
            self._closed.wait()
        finally:
            with suppress(av.FFmpegError):
                self.container.close()

    def _read(self) -> str | None:
        while not self._closed.is_set():
            try:
                packets = read_packets(self.container)
                for packet in _time_by_arrival(packets) if self.is_untimed else packets:
                    if self._closed.is_set():
                        return None
                    if not self._accept(packet):
                        return "it came in faster than it could be used"
                    if self._stop.is_set():
                        return None
            except av.BlockingIOError:
                time.sleep(RETRY_S)
            except av.ExitError:
                return "it stopped sending pictures"
            except av.FFmpegError as error:
                number, meaning = explain(error)
                return "it stopped sending pictures" if number == errno.EPERM else meaning.lower()
            else:
                return "the stream ended" if self.is_live else None
        return None

    def _accept(self, packet: Packet) -> bool:
        """Returns False if too much is waiting."""
        received, tap = self._stamp(packet), self._reception.tap
        if tap:
            tap.add(
                packet,
                partial(self._time_of, received._replace(packet=None)) if self.is_live else None,
            )
        is_full = self._bytes_in - self._bytes_out > MAX_WAITING_BYTES
        if not is_full:
            self._bytes_in += packet.size
            self._queue.put(received)
        elif packet.stream.type == "video":
            self.skipped += 1
        while not self.is_live and self._bytes_in - self._bytes_out > READ_AHEAD_BYTES:
            self._heard = time.monotonic()
            if self._closed.wait(POLL_S):
                break
        return bool(tap) or not is_full  # A tap must not lose the connection to a stuck reader.

    def _stamp(self, packet: Packet) -> _Received:
        now, shot = time.monotonic(), None
        is_video = packet.stream.type == "video"
        if is_video and self.is_live and not self.is_real_time and packet.pts is not None:
            shot = self._clock.add(float(packet.pts * packet.time_base), now)
            # The first download is old video. The first that had to be waited for is fresh.
            if now - self._heard > PAUSE_S and self._bytes_in and not self._is_fresh:
                self._is_fresh = True
                timer = threading.Timer(PAUSE_S, self._clock_is_set.set)
                timer.name = "rope-stream clock"
                timer.start()
        if is_video or not self.is_live:
            self._heard = now
        return _Received(packet, now, shot)
