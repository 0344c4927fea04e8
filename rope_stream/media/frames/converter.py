"""Changing a frame's size, pixel format or range."""

from typing import Any

import av
from av.video.reformatter import Interpolation, VideoReformatter

from rope_stream.media.frames.formats import (
    COLOUR_TAGS,
    LIMITED_RANGE,
    MATRIX_BT709,
    UNSPECIFIED,
    Layout,
    depth_of,
)
from rope_stream.media.frames.planes import copy_properties, plane_arrays

HD_WIDTH = 1280
_SCALER_MATRICES: dict[int, Any] = {MATRIX_BT709: "ITU709", 4: "FCC", 7: "SMPTE240M", 9: "BT2020"}
_SCALER_FLAGS = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)


def _with_neutral_chroma(grey: av.VideoFrame) -> av.VideoFrame:
    """Grey as YUV. FFmpeg's scaler assumes that grey is full range, but obeys YUV's range tag."""
    frame = av.VideoFrame(grey.width, grey.height, grey.format.name.replace("gray", "yuv444p"))
    copy_properties(grey, frame)
    luma, *chroma = plane_arrays(frame)
    luma[...] = plane_arrays(grey)[0]
    for plane in chroma:
        plane.fill(1 << (depth_of(grey.format) - 1))
    return frame


def as_played(layout: Layout) -> Layout:
    """Players take untagged HD for BT.709. The scaler takes all untagged video for BT.601."""
    is_hd = layout.colorspace == UNSPECIFIED and layout.width >= HD_WIDTH
    return layout._replace(colorspace=MATRIX_BT709) if is_hd else layout


class Converter:
    """Keeps its scaler from frame to frame, since building one is slow."""

    def __init__(self, *, for_display: bool = False) -> None:
        """With `for_display`, favour speed over exact rounding, and guess a matrix as players
        do."""
        self._reformatter, self._for_display = VideoReformatter(), for_display

    def convert(self, frame: av.VideoFrame, layout: Layout) -> av.VideoFrame:
        source = Layout.of(frame)
        if source == layout:
            return frame
        if source.format.startswith("gray") and source.color_range == LIMITED_RANGE:
            frame = _with_neutral_chroma(frame)
        if self._for_display:
            source = as_played(source)
        recoloured = source.colorspace != layout.colorspace
        result = self._reformatter.reformat(
            frame,
            *layout[:3],
            src_colorspace=_SCALER_MATRICES.get(source.colorspace, "ITU601")
            if recoloured
            else None,
            dst_colorspace=_SCALER_MATRICES.get(layout.colorspace, "ITU601")
            if recoloured
            else None,
            src_color_range=source.color_range,
            dst_color_range=layout.color_range,
            interpolation=Interpolation.BILINEAR if self._for_display else _SCALER_FLAGS,
            threads=1,
        )
        for tag in COLOUR_TAGS:
            setattr(result, tag, getattr(layout, tag))
        return result
