"""Changing a frame's size, pixel format or range."""

from typing import Any

import av
from av.video.reformatter import Interpolation, VideoReformatter

from rope_stream.media.frames.formats import (
    COLOUR_TAGS,
    LIMITED_RANGE,
    MATRIX_BT601,
    MATRIX_BT709,
    UNSPECIFIED,
    Layout,
    depth_of,
)
from rope_stream.media.frames.planes import copy_properties, plane_arrays

HD_WIDTH, SD_HEIGHT = 1280, 576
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


def _is_hd(width: int, height: int) -> bool:
    return width >= HD_WIDTH or height > SD_HEIGHT


def as_played(layout: Layout) -> Layout:
    """Players take untagged HD for BT.709. The scaler takes all untagged video for BT.601."""
    if layout.colorspace == UNSPECIFIED and _is_hd(layout.width, layout.height):
        return layout._replace(colorspace=MATRIX_BT709)
    return layout


def keep_players_guess(frame: av.VideoFrame, before: Layout) -> None:
    """Tag a frame whose new size would make a player guess another matrix."""
    was_hd = _is_hd(before.width, before.height)
    if before.colorspace == UNSPECIFIED and was_hd != _is_hd(frame.width, frame.height):
        frame.colorspace = MATRIX_BT709 if was_hd else MATRIX_BT601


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
