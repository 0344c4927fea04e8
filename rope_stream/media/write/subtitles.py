"""Converting text subtitles between the formats that MP4, Matroska and WebM each insist on."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, cast

import av
from av.container import OutputContainer
from av.stream import Stream
from av.subtitles.codeccontext import SubtitleCodecContext

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Packet


def is_text(track: Stream) -> bool:
    return track.codec_context is not None and bool(cast(Any, track.codec_context.codec).text_sub)


def add_converted(container: OutputContainer, track: Stream, encoder: str) -> Stream:
    decoder = cast(SubtitleCodecContext, track.codec_context)
    decoder.open(strict=False)
    stream = container.add_stream(encoder, time_base=Fraction(1, 1000))
    cast(SubtitleCodecContext, stream.codec_context).subtitle_header = decoder.subtitle_header
    return stream


class SubtitleConverter:
    def __init__(self, track: Stream, stream: Stream, run_log: RunLog) -> None:
        self._decoder = cast(SubtitleCodecContext, track.codec_context)
        self._encoder = cast(SubtitleCodecContext, stream.codec_context)
        self._run_log = run_log

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        if packet is None or packet.pts is None:
            return
        try:
            cue = self._decoder.decode2(packet)
            if not cue:  # MP4 fills the time between cues with empty ones.
                return
            result = self._encoder.encode_subtitle(cue)
        except av.FFmpegError:
            self._run_log.damage_at(float(packet.pts * packet.time_base))
            return
        if result.size:
            result.pts = result.dts = packet.pts
            result.duration, result.time_base = packet.duration, packet.time_base
            yield result
