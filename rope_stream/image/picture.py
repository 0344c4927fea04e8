"""A picture as the back ends see it: planes of samples, and what the samples mean."""

import sys
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from rope_stream.image.levels import WHITE, Array

U16_BITS = 16
U16_MAX = (1 << U16_BITS) - 1
U16_CENTRE = 1 << (U16_BITS - 1)

Transfer = Literal["sdr", "hlg", "pq"]


def is_on_gpu(array: object) -> bool:
    """Whether it is a CuPy array. CuPy is not imported, since such an array implies it was."""
    cupy = sys.modules.get("cupy")
    return isinstance(array, getattr(cupy, "ndarray", ()))


def to_host(array: Any) -> Array:
    """The array itself, or a copy of it if it is on the GPU."""
    on_host: Array = array.get() if is_on_gpu(array) else array
    return on_host


class Matrix(NamedTuple):
    """The weights of red and blue in luma."""

    red: float
    blue: float

    @property
    def chroma_to_rgb(self) -> Array:
        """R - Y, G - Y and B - Y (rows) per unit of U and V (columns)."""
        to_red, to_blue = 2 * (1 - self.red), 2 * (1 - self.blue)
        green = 1 - self.red - self.blue
        to_green = [-self.blue * to_blue / green, -self.red * to_red / green]
        return np.array([[0, to_red], to_green, [to_blue, 0]])


BT601 = Matrix(0.299, 0.114)
BT709 = Matrix(0.2126, 0.0722)
BT2020 = Matrix(0.2627, 0.0593)


@dataclass(frozen=True)
class Encoding:
    """How samples stand for colours.

    Black and the spans are in 16-bit units: samples shifted up to 16 bits. One set of kernels
    then serves every bit depth, and a denoised picture keeps its fractions of a code.
    """

    depth: int
    black: int
    luma_span: int
    chroma_span: int
    matrix: Matrix = BT601
    transfer: Transfer = "sdr"
    source_depth: int = U16_BITS
    """Less than `depth` if the samples were converted from shallower ones."""

    @classmethod
    def of(
        cls, depth: int, *, full_range: bool, matrix: Matrix = BT601, transfer: Transfer = "sdr"
    ) -> Self:
        if not full_range:
            return cls(depth, 16 << 8, 219 << 8, 224 << 8, matrix, transfer)
        span = ((1 << depth) - 1) << (U16_BITS - depth)
        return cls(depth, 0, span, span, matrix, transfer)

    @property
    def shift(self) -> int:
        """The left shift that turns a sample into 16-bit units."""
        return U16_BITS - self.depth

    @property
    def u16_per_level(self) -> float:
        return self.luma_span / WHITE

    def to_signal(self, codes: Array) -> Array:
        """Luma's codes on the scale of levels, where black is 0. HDR stays as it is coded."""
        signal: Array = (codes * np.float32(1 << self.shift) - self.black) / self.u16_per_level
        return signal

    @property
    def precision(self) -> int:
        """The bits that carry information."""
        return min(self.depth, self.source_depth)


class Area(NamedTuple):
    """Rows top to bottom and columns left to right, ends excluded."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Picture:
    """Luma alone, or luma with two chroma planes.

    The planes may be views of a video frame, or CuPy arrays.
    """

    planes: tuple[Array, ...]
    encoding: Encoding
    subsampling: tuple[int, int] = (0, 0)
    """Bits by which chroma is smaller than luma, down and across."""

    @property
    def luma(self) -> Array:
        return self.planes[0]

    @property
    def chroma(self) -> tuple[Array, ...]:
        return self.planes[1:]

    @property
    def area(self) -> Area:
        return Area(0, self.luma.shape[0], 0, self.luma.shape[1])

    @property
    def layout(self) -> object:
        """Equal for two pictures only if one can follow the other in a stream."""
        return self.encoding, [plane.shape for plane in self.planes]

    def crop(self, area: Area) -> Self:
        """A view of an area whose top left corner falls on a chroma sample."""
        if area == self.area:
            return self
        down, across = self.subsampling
        rows = slice(area.top >> down, -(-area.bottom >> down))
        columns = slice(area.left >> across, -(-area.right >> across))
        luma = self.luma[area.top : area.bottom, area.left : area.right]
        return replace(self, planes=(luma, *(plane[rows, columns] for plane in self.chroma)))

    def on_host(self) -> Self:
        return replace(self, planes=tuple(map(to_host, self.planes)))

    def empty_like(self) -> Self:
        return replace(self, planes=tuple(np.empty(p.shape, p.dtype) for p in self.planes))

    def copy_from(self, other: Self) -> None:
        for mine, theirs in zip(self.planes, other.planes, strict=True):
            mine[...] = theirs if is_on_gpu(mine) else to_host(theirs)
