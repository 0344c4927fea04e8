"""Asking FFmpeg what a container can hold by trying it, since its own tables are incomplete."""

import io
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import av
from av.bitstream import BitStreamFilterContext
from av.container import OutputContainer
from av.stream import Stream

ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "ffv1": "ffv1",
    "prores": "prores",
    "dnxhr": "dnxhd",
}
REFUSALS = (av.FFmpegError, ValueError)


_MPEGTS_CODECS = {
    "h264",
    "hevc",
    "mpeg1video",
    "mpeg2video",
    "mpeg4",
    "dvb_subtitle",
    "dvb_teletext",
}
_MPEGTS_CODECS |= {"aac", "aac_latm", "mp2", "mp3", "ac3", "eac3", "opus", "dts"}
"""MPEG-TS takes any other codec too, but as a data track that nothing plays."""
_MPEGTS_DATA = {"klv", "timed_id3", "smpte_2038", "bin_data"}


def _is_understood(format: str, codec: av.Codec) -> bool:
    return format != "mpegts" or codec.canonical_name in _MPEGTS_CODECS


def accepts(format: str, add_track: Callable[[OutputContainer], Any]) -> bool:
    """Whether a header can be written with the track in it."""
    try:
        with av.open(io.BytesIO(), "w", format) as scratch:
            add_track(scratch)
            scratch.start_encoding()
    except REFUSALS:
        return False
    return True


def add_copy(container: OutputContainer, track: Stream, tag: str | None = None) -> Stream:
    stream = container.add_stream_from_template(track, opaque=True)
    if tag:
        stream.codec_context.codec_tag = tag
    return stream


def add_any_copy(output: OutputContainer, track: Stream) -> Stream:
    with suppress(ValueError):
        return add_copy(output, track)
    # PyAV refuses G.711 and the like, which Matroska does hold. A filter copies any description.
    stream = output.add_mux_stream("pcm_s16le" if track.type == "audio" else "mjpeg")
    with av.open(io.BytesIO(), "w", "null") as scratch:  # A copy there sheds the old codec tag.
        BitStreamFilterContext("null", add_copy(scratch, track), stream)
    return stream


def _can_copy_data(track: Stream, format: str) -> bool:
    """Muxers take any data track, but write most without the description that a reader needs."""
    if format == "mpegts":
        return track.container.format.name == "mpegts" and track.name in _MPEGTS_DATA
    # Of tracks with this name, MP4 takes only GoPro's telemetry.
    is_binary = format in ("mp4", "mov") and track.name == "bin_data"
    return is_binary and accepts("mp4", lambda scratch: add_copy(scratch, track))


def can_copy(track: Stream, format: str) -> bool:
    if track.type in ("data", "unknown"):
        return track.type == "data" and _can_copy_data(track, format)
    if track.codec_context is not None and not _is_understood(format, track.codec_context.codec):
        return False
    return accepts(format, lambda scratch: add_copy(scratch, track))


def holds_codec(format: str, codec: str) -> bool:
    try:
        with av.open(io.BytesIO(), "w", format) as scratch:
            stream = scratch.add_stream(ENCODERS.get(codec, codec))
            understood = _is_understood(format, stream.codec_context.codec)
    except REFUSALS:
        return False
    return understood
