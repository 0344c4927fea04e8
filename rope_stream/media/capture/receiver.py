"""Reading a feed on its own thread, which records arrival times and lets a wait be cancelled."""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import av

from rope_stream.core.errors import InputError, RopeStreamError
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.error_numbers import explain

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


class Receiver:
    """Connects when it is made. `packets` is for one thread at a time."""

    def __init__(self, feed: Feed, stop: threading.Event, max_decode_lag_s: float) -> None:
        self.feed, self._stop, self._max_decode_lag_s = feed, stop, max_decode_lag_s
        self.ending: str | None = None
        """Why the stream broke off. None if it was stopped on request or reached its normal end."""
        self.arrived = time.monotonic()
        """When the last packet of video that was handed out came in."""
        self.skipped = 0
        self.has_picture = False
        self._queue: queue.SimpleQueue[tuple[float, Packet | str | None]] = queue.SimpleQueue()
        self._bytes_in = self._bytes_out = 0
        self._opened, self._hung_up, self._closed = (threading.Event() for _ in range(3))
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
        is_skipping = False
        for arrived, packet in self._take(video):
            if packet.stream is video:
                is_late = self.is_real_time and time.monotonic() - arrived > self._max_decode_lag_s
                is_skipping = (is_late and self.has_picture) or (
                    is_skipping and not packet.is_keyframe
                )
                if is_skipping:
                    self.skipped += 1
                    continue
                self.arrived = arrived
            yield packet

    def hang_up(self) -> None:
        """Makes `packets` return. The container stays open for whatever still uses its tracks."""
        self._hung_up.set()

    def close(self) -> None:
        self._hung_up.set()
        self._closed.set()
        # A thread that waits on a frozen server ends by itself at its timeout.
        self._thread.join(4 * POLL_S)

    def _take(self, video: av.VideoStream) -> Iterator[tuple[float, Packet]]:
        started = heard = running = time.monotonic()
        while not self._hung_up.is_set():
            if not self._stop.is_set():
                running = time.monotonic()
            elif self._queue.empty() or time.monotonic() - running > DRAIN_S * self.is_real_time:
                return
            try:
                now, packet = self._queue.get(timeout=POLL_S)
            except queue.Empty:
                now = time.monotonic()
            else:
                if packet is None or isinstance(packet, str):
                    self.ending = packet
                    return
                self._bytes_out += packet.size
                yield now, packet
                if packet.stream is video or not self.is_real_time:
                    heard = now if self.is_real_time else time.monotonic()
            if now - heard > self.feed.silence_s or (
                now - started > FIRST_PICTURE_S and self.is_live and not self.has_picture
            ):
                self.ending = "it stopped sending pictures"
                return

    def _run(self) -> None:
        try:
            self.container = self.feed.open()
            self.is_live = not (self.feed.is_web and self.container.duration)
            # A playlist, like a recording, can be read faster than it plays.
            self.is_real_time = self.is_live and self.container.format.name != "hls"
            self.is_untimed = self.is_live and self.container.format.name in UNTIMED_FORMATS
        except RopeStreamError as error:
            self._failure = error
            return
        finally:
            self._opened.set()
        try:
            ending = self._read()
            self._queue.put((time.monotonic(), ending))
            self._closed.wait()
        finally:
            with suppress(av.FFmpegError):
                self.container.close()

    def _read(self) -> str | None:
        while not self._hung_up.is_set():
            try:
                packets = self.container.demux()
                for packet in _time_by_arrival(packets) if self.is_untimed else packets:
                    self._bytes_in += packet.size
                    self._queue.put((time.monotonic(), packet))
                    if not self._wait_for_room():
                        return "it came in faster than it could be used"
                    if self._hung_up.is_set() or self._stop.is_set():
                        return None
            except av.BlockingIOError:
                time.sleep(RETRY_S)
            except av.ExitError:
                return "it stopped sending pictures"
            except av.FFmpegError as error:
                return explain(error)[1].lower()
            else:
                return "the stream ended" if self.is_live else None
        return None

    def _wait_for_room(self) -> bool:
        while not self.is_real_time and self._bytes_in - self._bytes_out > READ_AHEAD_BYTES:
            if self._hung_up.wait(POLL_S):
                break
        return self._bytes_in - self._bytes_out < MAX_WAITING_BYTES
