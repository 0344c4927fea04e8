"""One sound track from those of several clips, each in step with its own picture.

Copied packets would not do. A clip's sound is seldom just as long as its picture, and a player
that ignores their times would drift further with each clip.
"""

import io
import wave
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Packet

SAMPLE_BYTES = 2
MAX_ERROR_S = 0.025
"""Sound that is off by more is padded or cut. Less is a packet's rounding, and cannot be heard."""
MAX_SILENCE_S = 1
"""The most that goes into one packet."""


class SoundFormat(NamedTuple):
    rate: int
    channels: int


class SoundJoiner:
    """Gives packets of plain samples, with no gap between them."""

    def __init__(self, format: SoundFormat, run_log: RunLog) -> None:
        self._rate, self._channels, self._run_log = *format, run_log
        self._position, self._stride = 0, SAMPLE_BYTES * format.channels
        self._overhang = b""
        """Sound from beyond a clip's last frame. It is used until the next clip's begins."""
        self._resampler: av.AudioResampler | None = None
        self._resampled: object = None
        # A writer takes a track's format from an input, and a WAV file is the least that has one.
        with wave.open(file := io.BytesIO(), "wb") as header:
            header.setparams((format.channels, SAMPLE_BYTES, format.rate, 0, "NONE", ""))
            header.writeframes(bytes(SAMPLE_BYTES * format.channels))
        file.seek(0)
        self.container = av.open(file, "r", "wav")
        self.track = self.container.streams.audio[0]

    @property
    def overhang_s(self) -> float:
        return len(self._overhang) / (self._stride * self._rate)

    def add(self, packet: Packet, shift_s: float, end_s: float) -> Iterator[Packet]:
        """`shift_s` turns its time into the joined clip's, in which its picture ends at `end_s`."""
        try:
            frames = packet.decode()
        except av.FFmpegError:
            self._run_log.damage_at(self._position / self._rate)
            return
        end = round(end_s * self._rate)
        for frame in frames:
            data, stamp = self._resample(frame), packet.pts if frame.pts is None else frame.pts
            if stamp is not None and self._position < end:
                time_s = float(stamp * packet.time_base) + shift_s
                late = self._position - round(time_s * self._rate)
                if abs(late) > MAX_ERROR_S * self._rate or self._overhang or not self._position:
                    yield from self.fill_to(min(time_s, end_s))
                    data, self._overhang = data[max(late, 0) * self._stride :], b""
            fitting = max(end - self._position, 0) * self._stride
            self._overhang += data[fitting:]
            if data[:fitting]:
                yield self._pack(data[:fitting])

    def fill_to(self, time_s: float) -> Iterator[Packet]:
        """With silence, after any overhang."""
        while (missing := round(time_s * self._rate) - self._position) > 0:
            size = min(missing, MAX_SILENCE_S * self._rate) * self._stride
            data, self._overhang = self._overhang[:size], self._overhang[size:]
            yield self._pack(data.ljust(size, b"\0"))

    def _resample(self, frame: av.AudioFrame) -> bytes:
        source = frame.format.name, frame.layout.name, frame.sample_rate
        if not self._resampler or source != self._resampled:
            self._resampler = av.AudioResampler("s16", f"{self._channels}c", self._rate)
            self._resampled = source
        frame.pts = None
        return b"".join(own.to_ndarray().tobytes() for own in self._resampler.resample(frame))

    def _pack(self, data: bytes) -> Packet:
        packet: Packet = av.Packet(len(data))
        packet.update(data)
        packet.stream, packet.time_base = self.track, Fraction(1, self._rate)
        packet.pts = packet.dts = self._position
        packet.duration = len(data) // self._stride
        self._position += packet.duration
        return packet
