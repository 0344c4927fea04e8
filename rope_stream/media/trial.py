"""Asking FFmpeg what a container can hold by trying it, since its own tables are incomplete."""

import io
from collections.abc import Callable
from typing import Any

import av
from av.container import OutputContainer
from av.stream import Stream

ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "ffv1": "ffv1",
}
REFUSALS = (av.FFmpegError, ValueError)


def accepts(format: str, add_track: Callable[[OutputContainer], Any]) -> bool:
    """Whether a header can be written with the track in it."""
    try:
        with av.open(io.BytesIO(), "w", format) as scratch:
            add_track(scratch)
            scratch.start_encoding()
    except REFUSALS:
        return False
    return True


def add_copy(container: OutputContainer, track: Stream) -> Stream:
    return container.add_stream_from_template(track, opaque=True)


def can_copy(track: Stream, format: str) -> bool:
    return accepts(format, lambda scratch: add_copy(scratch, track))


def holds_codec(format: str, codec: str) -> bool:
    try:
        with av.open(io.BytesIO(), "w", format) as scratch:
            scratch.add_stream(ENCODERS.get(codec, codec))
    except REFUSALS:
        return False
    return True
