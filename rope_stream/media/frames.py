"""Between PyAV's frames and the planes or arrays that the enhancer works on."""

import functools
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, Self, cast

import av
import av.filter
import numpy as np
from av.video.reformatter import ColorRange, ColorTrc, Interpolation, VideoReformatter

from rope_stream.errors import InputError
from rope_stream.picture import BT601, BT709, BT2020, FINE_TOP, Encoding, Matrix, Picture, Transfer
from rope_stream.rope.levels import Array

COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
LIMITED_RANGE, FULL_RANGE = int(ColorRange.MPEG), int(ColorRange.JPEG)
MATRIX_RGB, MATRIX_BT709, UNSPECIFIED = 0, 1, 2
"""Code points of ITU-T H.273."""
HD_WIDTH = 1280
_MATRICES = {
    MATRIX_BT709: BT709,
    4: Matrix(0.30, 0.11),
    7: Matrix(0.212, 0.087),
    9: BT2020,
    10: BT2020,
}
_TRANSFERS: dict[int, Transfer] = {ColorTrc.SMPTE2084: "pq", ColorTrc.ARIB_STD_B67: "hlg"}
_SCALER_MATRICES: dict[int, Any] = {MATRIX_BT709: "ITU709", 4: "FCC", 7: "SMPTE240M", 9: "BT2020"}
_SCALER_FLAGS = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gray)(\d\d?le)?|gbra?p\d\d?le")


class _Traits(NamedTuple):
    depth: int
    components: int
    has_alpha: bool


@functools.cache
def _traits(name: str) -> _Traits:
    """Cached, since PyAV builds a format's components anew each time they are read."""
    format = av.VideoFormat(name)
    bits = [component.bits for component in format.components]
    alpha = format.has_palette or any(component.is_alpha for component in format.components)
    return _Traits(max([8, *bits]), len(bits), alpha)


def depth_of(format: av.VideoFormat) -> int:
    return _traits(format.name).depth


def has_alpha(format: av.VideoFormat) -> bool:
    return _traits(format.name).has_alpha


def is_rgb(format: av.VideoFormat) -> bool:
    return format.is_rgb or format.has_palette


def is_grey(format: av.VideoFormat) -> bool:
    return _traits(format.name).components < 3 and not format.has_palette


def subsampling_of(format: av.VideoFormat) -> tuple[int, int]:
    """Bits by which chroma is smaller than luma, down and across."""
    return 5 - format.chroma_height(16).bit_length(), 5 - format.chroma_width(16).bit_length()


def is_full_range(frame: av.VideoFrame) -> bool:
    if is_rgb(frame.format) or frame.format.name.startswith("yuvj"):
        return True
    if is_grey(frame.format):
        return frame.color_range != ColorRange.MPEG
    return frame.color_range == ColorRange.JPEG


class Layout(NamedTuple):
    """A frame's size, pixel format and colour tags."""

    width: int
    height: int
    format: str
    color_range: int
    colorspace: int
    color_primaries: int
    color_trc: int

    @classmethod
    def of(cls, frame: av.VideoFrame) -> Self:
        color_range = FULL_RANGE if is_full_range(frame) else LIMITED_RANGE
        # Codes 0 and 3 are reserved, and encoders refuse them.
        primaries, trc = (
            UNSPECIFIED if t in (0, 3) else t for t in (frame.color_primaries, frame.color_trc)
        )
        matrix = UNSPECIFIED if frame.colorspace in (MATRIX_RGB, 3) else frame.colorspace
        matrix = MATRIX_RGB if is_rgb(frame.format) else matrix
        return cls(
            frame.width, frame.height, frame.format.name, color_range, matrix, primaries, trc
        )

    @property
    def transfer(self) -> Transfer:
        return _TRANSFERS.get(self.color_trc, "sdr")

    @property
    def has_colour_tags(self) -> bool:
        return {self.color_primaries, self.color_trc} != {UNSPECIFIED}

    def in_format(self, name: str) -> Self:
        """With the tags that a change between RGB and YUV calls for."""
        if is_rgb(av.VideoFormat(name)):
            return self._replace(format=name, color_range=FULL_RANGE, colorspace=MATRIX_RGB)
        # The scaler makes only full-range grey.
        always_full = name.startswith("yuvj") or (name.startswith("gray") and name != self.format)
        layout = self._replace(format=name)
        if self.colorspace == MATRIX_RGB:
            layout = layout._replace(color_range=LIMITED_RANGE, colorspace=MATRIX_BT709)
        return layout._replace(color_range=FULL_RANGE) if always_full else layout


def plane_arrays(frame: av.VideoFrame) -> list[Array]:
    """Views of the planes of a frame in a working format. `to_ndarray` fails on odd sizes."""
    dtype = np.dtype(np.uint8 if depth_of(frame.format) == 8 else np.uint16)
    planes = frame.planes
    channels = _traits(frame.format.name).components // len(planes)
    views = []
    for plane in planes:
        if plane.line_size < 0:
            return plane_arrays(_stored_top_down(frame))
        rows = np.frombuffer(cast(bytes, plane), dtype).reshape(plane.height, -1)[
            :, : plane.width * channels
        ]
        views.append(rows if channels == 1 else rows.reshape(plane.height, plane.width, channels))
    return views


def _stored_top_down(frame: av.VideoFrame) -> av.VideoFrame:
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("copy"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()


def frame_from_planes(planes: list[Array], like: av.VideoFrame) -> av.VideoFrame:
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], like.format.name)
    copy_properties(like, frame)
    for target, plane in zip(plane_arrays(frame), planes, strict=True):
        target[...] = plane
    return frame


def pad_frame(frame: av.VideoFrame, width: int, height: int) -> av.VideoFrame:
    """Grown to this size by repeating its last row and column."""
    if (frame.width, frame.height) == (width, height):
        return frame
    shapes = [
        plane.shape for plane in plane_arrays(av.VideoFrame(width, height, frame.format.name))
    ]
    planes = [
        np.pad(plane, [(0, new - old) for new, old in zip(shape, plane.shape, strict=True)], "edge")
        for plane, shape in zip(plane_arrays(frame), shapes, strict=True)
    ]
    return frame_from_planes(planes, frame)


def copy_properties(source: av.VideoFrame, target: av.VideoFrame) -> None:
    for name in ("pts", "duration", *COLOUR_TAGS):
        setattr(target, name, getattr(source, name))
    if source.time_base:
        target.time_base = source.time_base


def as_picture(frame: av.VideoFrame) -> Picture:
    """A view of a planar YUV or grey frame, without its alpha."""
    encoding = Encoding.of(
        depth_of(frame.format),
        full_range=is_full_range(frame),
        matrix=_MATRICES.get(frame.colorspace, BT601),
        transfer=_TRANSFERS.get(frame.color_trc, "sdr"),
    )
    return Picture(tuple(plane_arrays(frame)[:3]), encoding, subsampling_of(frame.format))


@functools.cache
def working_format(name: str) -> str:
    """The nearest format with whole samples in plain arrays that holds this one without loss."""
    format = av.VideoFormat(name)
    if _PLANAR.fullmatch(name):
        return name
    if not format.components:
        raise InputError(f"Cannot enhance a {name} frame. Download it from the hardware first.")
    depth, alpha = depth_of(format), has_alpha(format)
    if is_rgb(format) or (is_grey(format) and alpha):
        return (
            ("rgba" if alpha else "rgb24") if depth == 8 else ("rgba64le" if alpha else "rgb48le")
        )
    suffix = "" if depth == 8 else f"{depth if depth in (10, 12) else 16}le"
    if is_grey(format):
        return f"gray{suffix}"
    layout = {(1, 1): "420", (0, 1): "422"}.get(subsampling_of(format), "444")
    return f"yuv{'a' * alpha}{layout}p{suffix}"


def with_full_chroma(name: str) -> str:
    return re.sub(r"4\d\dp", "444p", name)


def _with_neutral_chroma(grey: av.VideoFrame) -> av.VideoFrame:
    """The scaler takes all grey for full range, but believes the tag on YUV."""
    frame = av.VideoFrame(grey.width, grey.height, grey.format.name.replace("gray", "yuv444p"))
    copy_properties(grey, frame)
    luma, *chroma = plane_arrays(frame)
    luma[...] = plane_arrays(grey)[0]
    for plane in chroma:
        plane.fill(1 << (depth_of(grey.format) - 1))
    return frame


def _on_planar_rgb(frame: av.VideoFrame, on_image: Callable[[Array], Array]) -> list[Array]:
    """By way of 16 bits. The scaler's own way there and back does not return every sample."""
    green, blue, red, *alpha = plane_arrays(frame)
    scale = np.float32(FINE_TOP / ((1 << depth_of(frame.format)) - 1))
    image = on_image(np.rint(np.dstack([red, green, blue]) * scale).astype(np.uint16))
    return [np.rint(image[..., channel] / scale) for channel in (1, 2, 0)] + alpha


class Converter:
    """Keeps its scaler from frame to frame, since building one is slow."""

    def __init__(self, *, for_display: bool = False) -> None:
        """For display, it puts speed before exact rounding, and guesses a matrix as players do."""
        self._reformatter, self._for_display = VideoReformatter(), for_display

    def convert(self, frame: av.VideoFrame, layout: Layout) -> av.VideoFrame:
        source = Layout.of(frame)
        if source == layout:
            return frame
        if source.format.startswith("gray") and source.color_range == LIMITED_RANGE:
            frame = _with_neutral_chroma(frame)
        if self._for_display and source.colorspace == UNSPECIFIED and source.width >= HD_WIDTH:
            source = source._replace(colorspace=MATRIX_BT709)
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


class FrameAdapter:
    """Runs a function on a frame's pixels in any format, and leaves the frame itself alone."""

    def __init__(self) -> None:
        self._inward, self._outward = Converter(), Converter()

    def transform(
        self,
        frame: av.VideoFrame,
        on_picture: Callable[[Picture, Picture], None],
        on_image: Callable[[Array, Transfer], Array],
    ) -> av.VideoFrame:
        layout = Layout.of(frame)
        source = self._inward.convert(frame, layout.in_format(working_format(layout.format)))
        if source.format.is_rgb and source.format.is_planar:
            planes = _on_planar_rgb(source, lambda image: on_image(image, layout.transfer))
            result = frame_from_planes(planes, source)
        elif source.format.is_rgb:
            result = frame_from_planes([on_image(plane_arrays(source)[0], layout.transfer)], source)
        else:
            result = av.VideoFrame(frame.width, frame.height, source.format.name)
            copy_properties(source, result)
            on_picture(as_picture(source), as_picture(result))
            if has_alpha(source.format):
                plane_arrays(result)[3][...] = plane_arrays(source)[3]
        if frame.format.has_palette or frame.format.is_bayer:
            return result
        return self._outward.convert(result, layout)
