"""Frames that NVDEC has decoded, whose samples lie on the GPU."""

from typing import Any

import av

from rope_stream.media.frames.planes import copy_properties

DEVICE_FORMAT, HOST_FORMAT = "nv12", "yuv420p"
"""The one kind of picture that is taken from NVDEC, and what the CPU's decoder calls it."""


def find_device_format(frame: av.VideoFrame) -> str | None:
    """None for a frame on the host."""
    return frame.sw_format.name if frame.sw_format and frame.format.name == "cuda" else None


def is_on_device(frame: av.VideoFrame) -> bool:
    return find_device_format(frame) == DEVICE_FORMAT


def download(frame: av.VideoFrame) -> av.VideoFrame:
    return frame.reformat(format=HOST_FORMAT)


def blank_on_host(frame: av.VideoFrame) -> av.VideoFrame:
    """What `download` would give, but with no picture."""
    blank = av.VideoFrame(frame.width, frame.height, HOST_FORMAT)
    copy_properties(frame, blank)
    return blank


def export_planes(frame: av.VideoFrame) -> list[Any]:
    """DLPack capsules of luma, and of U and V in pairs. PyAV refuses a consumer's stream."""
    return [plane.__dlpack__() for plane in frame.planes]
