"""Decoding on an NVIDIA GPU, for as long as the frames need nothing but enhancing."""

from typing import cast

import av
from av.codec.hwaccel import HWAccel

from rope_stream.media.common.opening import DECODER_LIMIT
from rope_stream.media.frames.device import HOST_FORMAT, is_on_device
from rope_stream.media.frames.formats import COLOUR_TAGS, Layout
from rope_stream.media.frames.sidedata import is_annotated

IN_CUPYS_CONTEXT: dict[str, object] = {"primary_ctx": "0", "current_ctx": "1"}
"""FFmpeg refuses to share the primary context once another library has made it."""


def open_nvdec(usual: av.VideoCodecContext) -> av.VideoCodecContext | None:
    """A twin of a stream's own decoder. None if the GPU or this FFmpeg has none for it."""
    if usual.pix_fmt != HOST_FORMAT:
        return None
    try:
        device = HWAccel("cuda", None, False, IN_CUPYS_CONTEXT, is_hw_owned=True)
        twin = cast(av.VideoCodecContext, av.CodecContext.create(usual.name, "r", device))
    except (av.FFmpegError, NotImplementedError, ValueError):
        return None
    twin.extradata, twin.options = usual.extradata, twin.options | DECODER_LIMIT
    for tag in COLOUR_TAGS:  # The container may know them where the stream does not.
        setattr(twin, tag, getattr(usual, tag))
    return twin


class PlainFrames:
    """Tells whether a frame can stay on the GPU. Deinterlacing and converting need the host."""

    def __init__(self) -> None:
        self._first: Layout | None = None

    def __call__(self, frame: av.VideoFrame) -> bool:
        if not is_on_device(frame) or frame.interlaced_frame or is_annotated(frame):
            return False
        if frame.width % 2 or frame.height % 2:  # PyAV would leave out the last chroma samples.
            return False
        self._first = self._first or Layout.of(frame)
        return Layout.of(frame) == self._first
