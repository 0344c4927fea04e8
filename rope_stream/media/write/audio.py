"""Copying a sound track, or converting one that the container cannot hold as it is."""

import io
from collections.abc import Iterator
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.stream import Stream

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Packet

BITS_PER_SECOND_PER_CHANNEL = 96_000
MIN_BITS_PER_SECOND_PER_CHANNEL = 12_000
SHARED_BITRATE, MIN_STEREO_BITRATE, MAX_PLAIN_RATE = 128_000, 64_000, 48_000
PRIMING_S = 0.065
GAP_S = 0.03
MAX_FILLED_GAP_S = 60


def can_decode(track: av.AudioStream) -> bool:
    try:
        track.codec_context.open(strict=False)
    except av.FFmpegError:
        return False
    return bool(track.codec_context.sample_rate and track.codec_context.format)


def make_decoder(track: av.AudioStream) -> av.AudioCodecContext:
    """Apart from the track's own, which a recording may be using on another thread."""
    with av.open(io.BytesIO(), "w", "null") as scratch:
        return scratch.add_stream_from_template(track, opaque=True).codec_context


def is_lossless(track: av.AudioStream) -> bool:
    name = track.codec_context.name
    return track.codec_context.codec.lossless and name not in ("pcm_alaw", "pcm_mulaw")


def is_plain_pcm(track: Stream) -> bool:
    return bool(track.codec_context) and track.codec_context.name.startswith(("pcm_s16", "pcm_s24"))


def plays_everywhere(track: Stream) -> bool:
    sound = track.codec_context
    if not isinstance(sound, av.AudioCodecContext):
        return False
    is_plain = sound.channels <= 2 and sound.sample_rate <= MAX_PLAIN_RATE
    return is_plain and (sound.name, sound.profile) == ("aac", "LC")


def add_converted(
    container: OutputContainer,
    track: av.AudioStream,
    encoder: str,
    bitrate: int | None,
    *,
    keeps_size: bool,
    rate: int | None,
) -> av.AudioStream:
    """With `bitrate`, it is also made stereo at most, at a usual sample rate."""
    codec, source = av.Codec(encoder, "w"), track.codec_context
    rates = [rate] if rate else sorted(codec.audio_rates or [source.sample_rate])
    if bitrate:
        rates = [rate for rate in rates if rate <= MAX_PLAIN_RATE]
    rate = next((rate for rate in rates if rate >= source.sample_rate), rates[-1])
    stream = cast(av.AudioStream, container.add_stream(encoder, rate, time_base=Fraction(1, rate)))
    # Cameras give a count of channels with no layout, which encoders refuse.
    layout, encoding = source.layout.name, stream.codec_context
    encoding.layout = f"{source.channels}c" if layout.endswith("channels") else layout
    formats = sorted(codec.audio_formats or [], key=lambda format: format.bytes)
    encoding.format = next((f for f in formats if f.bytes >= source.format.bytes), formats[-1])
    if bitrate:
        is_stereo = source.channels > 1 and bitrate >= MIN_STEREO_BITRATE
        encoding.layout = "stereo" if is_stereo else "mono"
        encoding.bit_rate = min(bitrate, 4 * rate * (2 if is_stereo else 1))
    elif not codec.lossless:
        usual = min(BITS_PER_SECOND_PER_CHANNEL, 4 * rate) * source.channels
        least = MIN_BITS_PER_SECOND_PER_CHANNEL * source.channels
        encoding.bit_rate = (
            min(usual, max(source.bit_rate or usual, least)) if keeps_size else usual
        )
    return stream


class AudioCopier:
    """Decodes as it copies, to find damage and to leave out packets that would stop a player."""

    def __init__(self, track: av.AudioStream, run_log: RunLog, *, has_edit_list: bool) -> None:
        self._decoder, self._run_log = track.codec_context, run_log
        self._has_edit_list = has_edit_list
        self._has_decoded = False

    def copy(self, packet: Packet | None) -> Iterator[Packet]:
        if packet is None:
            return
        try:
            self._has_decoded |= bool(self._decoder.decode(packet))
        except av.FFmpegError as error:
            # Before any packet has decoded, an error may mean an unsupported codec, not damage.
            if self._has_decoded and not isinstance(error, av.PatchWelcomeError):
                self._run_log.damage_at(float((packet.pts or 0) * packet.time_base))
                return
        # Drop sound that an edit list hides, except the end of it, which primes the decoder.
        is_hidden = packet.is_discard and (packet.pts or 0) * packet.time_base < -PRIMING_S
        if self._has_edit_list or not is_hidden:
            yield packet


class AudioConverter:
    """Keeps the sound in step: a gap in the source becomes silence, and an overlap is skipped."""

    def __init__(
        self,
        decoder: av.AudioCodecContext,
        stream: av.AudioStream,
        run_log: RunLog,
        *,
        from_zero: bool = False,
    ) -> None:
        self._decoder, self._encoder, self._run_log = decoder, stream.codec_context, run_log
        self._rate = self._encoder.sample_rate
        self._resampler: av.AudioResampler | None = None
        self._source: object = None
        self._next = 0 if from_zero else None

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        try:
            decoded = self._decoder.decode(packet)
        except av.FFmpegError:
            self._run_log.damage_at(self.end_s)
            decoded = []
        if decoded and packet is not None and packet.pts is not None:
            wanted = round(packet.pts * packet.time_base * self._rate)
            gap = 0 if self._next is None else wanted - self._next
            if self._next is None or gap > MAX_FILLED_GAP_S * self._rate:
                self._next = wanted
            elif gap > GAP_S * self._rate:
                yield from self._encode(self._silence(gap))
            elif -gap > GAP_S * self._rate + decoded[0].samples:
                self._run_log.notice("Sound that overlaps itself is skipped, to keep it in step.")
                decoded = []
        for frame in decoded:
            yield from self._resample(frame)
        if packet is None:
            self._decoder.flush_buffers()  # The next segment of a recording may go on using it.
            yield from self._resample(None)
            if self._next is not None:
                yield from self._encoder.encode(None)

    @property
    def end_s(self) -> float:
        """Of what is encoded so far."""
        return (self._next or 0) / self._rate

    def fill_to(self, time_s: float) -> Iterator[Packet]:
        """With silence, if the sound ends before that time."""
        if time_s > self.end_s:
            yield from self._resample(None)  # What it still holds comes before the silence.
        while (missing := round(time_s * self._rate) - (self._next or 0)) > 0:
            yield from self._encode(self._silence(min(missing, self._rate)))

    def _resample(self, frame: av.AudioFrame | None) -> Iterator[Packet]:
        source = frame and (frame.format.name, frame.layout.name, frame.sample_rate)
        if source != self._source:
            for rest in self._resampler.resample(None) if self._resampler else ():
                yield from self._encode(rest)
            self._resampler = av.AudioResampler(
                self._encoder.format, self._encoder.layout, self._rate
            )
            self._source = source
        if frame and self._resampler:
            frame.pts = None
            for resampled in self._resampler.resample(frame):
                yield from self._encode(resampled)

    def _silence(self, samples: int) -> av.AudioFrame:
        frame = av.AudioFrame(self._encoder.format.name, self._encoder.layout.name, samples)
        frame.sample_rate = self._rate
        for plane in frame.planes:
            plane.update(bytes(plane.buffer_size))
        return frame

    def _encode(self, frame: av.AudioFrame) -> list[Packet]:
        frame.pts, frame.time_base = self._next or 0, Fraction(1, self._rate)
        self._next = frame.pts + frame.samples
        return self._encoder.encode(frame)
