"""What a pixel format and its colour tags mean."""

import functools
import re
from typing import NamedTuple, Self

import av
from av.video.reformatter import ColorRange, ColorTrc

from rope_stream.core.errors import InputError
from rope_stream.image.picture import Transfer

COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
LIMITED_RANGE, FULL_RANGE = int(ColorRange.MPEG), int(ColorRange.JPEG)
MATRIX_RGB, MATRIX_BT709, UNSPECIFIED, MATRIX_BT601 = 0, 1, 2, 6
"""Code points of ITU-T H.273."""
_TRANSFERS: dict[int, Transfer] = {ColorTrc.SMPTE2084: "pq", ColorTrc.ARIB_STD_B67: "hlg"}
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


def count_components(format: av.VideoFormat) -> int:
    return _traits(format.name).components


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
