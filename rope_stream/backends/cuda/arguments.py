"""Python values as the kernels' parameters. CuPy passes a one-item record array as a struct."""

import struct
from typing import Any

import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import colour_difference_weights

VIEW = np.dtype(
    [("data", "u8"), ("steps", "i8", 2), ("shape", "i4", 2), ("size", "i4")], align=True
)
PICTURE = struct.Struct(f"{'Q2q3i4x' * 3}6i{4 + len(Fading._fields)}f")
"""Three VIEWs, the layout and the colour. NumPy would take several times as long to fill it."""
PICTURE_RECORD = np.dtype([("bytes", "u1", PICTURE.size)])
NO_FADING = (0,) * len(Fading._fields)
NO_PLANE = (0, (0, 0), (0, 0), 1)


def view_of(array: Any) -> tuple[object, ...]:
    return array.data.ptr, array.strides, array.shape, array.itemsize


def describe_planes(*planes: Any) -> Array:
    """As a struct of Views. None is an empty one."""
    views = [NO_PLANE if plane is None else view_of(plane) for plane in planes]
    return np.array([(views,)], [("planes", VIEW, (len(planes),))])


def describe_picture(picture: Picture, fading: Fading | None = None) -> Array:
    encoding, fields = picture.encoding, list[object]()
    planes: tuple[Any, ...] = picture.planes
    for plane in planes:
        fields += plane.data.ptr, *plane.strides, *plane.shape, plane.itemsize
    if not picture.chroma:
        fields += (0, 0, 0, 0, 0, 1) * 2
    layout = *picture.subsampling, encoding.shift, encoding.black, encoding.luma_span, bool(fading)
    (_, red_v), (green_u, green_v), (blue_u, _) = colour_difference_weights(encoding)
    packed = PICTURE.pack(*fields, *layout, red_v, green_u, green_v, blue_u, *(fading or NO_FADING))
    return np.frombuffer(packed, PICTURE_RECORD)


def to_argument(value: Any) -> object:
    """A 2D device array becomes a View, and a 1D one a pointer. Numbers take 32 bits."""
    if isinstance(value, int | np.integer):
        return np.int32(value)
    if isinstance(value, float | np.floating):
        return np.float32(value)
    return np.array([view_of(value)], VIEW) if value.ndim == 2 else value
