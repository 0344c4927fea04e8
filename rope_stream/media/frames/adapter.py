"""From a frame in any format to the planes or array that the enhancer works on, and back."""

import av
import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, depth_of, has_alpha, working_format
from rope_stream.media.frames.planes import copy_properties, frame_from_planes, plane_arrays

ROW_ALIGNMENT = 32
"""In pixels. FFmpeg's vector code wants rows of chroma to begin at multiples of 16 bytes."""


def _u16_per_code(frame: av.VideoFrame) -> np.float32:
    return np.float32(U16_MAX / ((1 << depth_of(frame.format)) - 1))


def rgb_to_image(frame: av.VideoFrame) -> Array:
    """Planar RGB goes by way of 16 bits, since FFmpeg's scaler would not return every sample."""
    if not frame.format.is_planar:
        return plane_arrays(frame)[0]
    green, blue, red, *_ = plane_arrays(frame)
    image: Array = np.rint(np.dstack([red, green, blue]) * _u16_per_code(frame)).astype(np.uint16)
    return image


def image_to_rgb(image: Array, like: av.VideoFrame) -> av.VideoFrame:
    """The way back from `rgb_to_image`."""
    if not like.format.is_planar:
        return frame_from_planes([image], like)
    planes = [np.rint(image[..., channel] / _u16_per_code(like)) for channel in (1, 2, 0)]
    return frame_from_planes(planes + plane_arrays(like)[3:], like)


def blank_like(frame: av.VideoFrame) -> av.VideoFrame:
    """A YUV or grey frame with the same properties and alpha, and no picture yet."""
    blank = av.VideoFrame(frame.width, frame.height, frame.format.name)
    copy_properties(frame, blank)
    if has_alpha(frame.format):
        plane_arrays(blank)[3][...] = plane_arrays(frame)[3]
    return blank


def can_wrap(frame: av.VideoFrame) -> bool:
    """Whether planes like this YUV or grey frame's, with no gap between rows, can be a frame."""
    return not (has_alpha(frame.format) or frame.width % ROW_ALIGNMENT or frame.height % 4)


def wrap(planes: tuple[Array, ...], like: av.VideoFrame) -> av.VideoFrame:
    """With no copy. The frame keeps the planes alive."""
    frame = av.VideoFrame.from_dlpack(planes, like.format.name)
    copy_properties(like, frame)
    return frame


class FrameAdapter:
    """Converts frames to a format that the back ends take, and results back again."""

    def __init__(self) -> None:
        self._inward, self._outward = Converter(), Converter()

    def to_working_format(self, frame: av.VideoFrame) -> av.VideoFrame:
        layout = Layout.of(frame)
        return self._inward.convert(frame, layout.in_format(working_format(layout.format)))

    def restore_format(self, result: av.VideoFrame, original: av.VideoFrame) -> av.VideoFrame:
        if original.format.has_palette or original.format.is_bayer:
            return result
        return self._outward.convert(
            result, Layout.of(original)._replace(width=result.width, height=result.height)
        )
