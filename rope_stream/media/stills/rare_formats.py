"""Stills in formats that only FFmpeg reads at their full depth, such as JPEG 2000 and PPM."""

import itertools

import av
import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.image.levels import Array
from rope_stream.media.common.opening import find_video, open_container
from rope_stream.media.common.packets import read_packets

SUFFIXES = {".jp2", ".j2k", ".j2c", ".jpf", ".jpx", ".ppm", ".pgm", ".pbm", ".pnm", ".pam"}
SUFFIXES |= {".tga", ".qoi", ".pcx", ".dpx", ".sgi"}
BARE_CODECS = ("ppm", "pgm", "pbm", "pam", "gif", "qoi", "pcx", "sgi", "targa")
"""These have no place for a colour profile or a camera's tags."""
FORMATS = ",".join(["image2", "gif", *(f for f in av.formats_available if f.endswith("_pipe"))])


def holds_one_picture(name: str) -> bool:
    try:
        with open_container(name, formats=FORMATS) as container:
            video = find_video(container, name)
            packets = list(itertools.islice(read_packets(container, video), 2))
            return bool(video.codec_context.width) and len(packets) == 1
    except (InputError, av.FFmpegError):
        return False


def decode_picture(name: str) -> tuple[Array, str]:
    """Grey, RGB or RGBA, as it is stored and not turned, and the name of its codec."""
    with open_container(name, formats=FORMATS) as container:
        video = find_video(container, name)
        frame, codec = next(container.decode(video), None), video.codec_context.name
    if frame is None:
        raise EOFError(name)
    components = frame.format.components
    if "f16" in frame.format.name or max(component.bits for component in components) > 16:
        raise InputError(f"{name} has floating-point samples. Save it with 8 or 16 bits.")
    is_deep = components[0].bits > 8
    if frame.format.has_palette or any(component.is_alpha for component in components):
        pixels = frame.to_ndarray(format="rgba64le" if is_deep else "rgba")
        is_opaque = pixels[..., 3].min() == (65535 if is_deep else 255)
        return np.ascontiguousarray(pixels[..., :3] if is_opaque else pixels), codec
    if len(components) == 1:
        return frame.to_ndarray(format="gray16le" if is_deep else "gray"), codec
    return frame.to_ndarray(format="rgb48le" if is_deep else "rgb24"), codec
