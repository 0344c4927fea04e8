"""Python values as the kernels' parameters. CuPy passes a one-item record array as a struct."""

from typing import Any

import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import colour_difference_weights

VIEW = np.dtype(
    [("data", "u8"), ("steps", "i8", 2), ("shape", "i4", 2), ("size", "i4")], align=True
)
PICTURE = np.dtype(
    [("planes", VIEW, 3), ("layout", "i4", 6), ("colour", "f4", 4 + len(Fading._fields))],
    align=True,
)
NO_PLANE = (0, (0, 0), (0, 0), 1)


def view_of(array: Any) -> tuple[object, ...]:
    return array.data.ptr, array.strides, array.shape, array.itemsize


def describe_planes(*planes: Any) -> Array:
    """As a struct of Views. None is an empty one."""
    views = [NO_PLANE if plane is None else view_of(plane) for plane in planes]
    return np.array([(views,)], [("planes", VIEW, (len(planes),))])


def describe_picture(picture: Picture, fading: Fading | None = None) -> Array:
    encoding = picture.encoding
    planes = [*map(view_of, picture.planes), NO_PLANE, NO_PLANE][:3]
    layout = (
        *picture.subsampling,
        encoding.shift,
        encoding.black,
        encoding.luma_span,
        bool(fading),
    )
    (_, red_v), (green_u, green_v), (blue_u, _) = colour_difference_weights(encoding)
    colour = red_v, green_u, green_v, blue_u, *(fading or [0] * len(Fading._fields))
    return np.array([(planes, layout, colour)], PICTURE)


def to_argument(value: Any) -> object:
    """A 2D device array becomes a View, and a 1D one a pointer. Numbers take 32 bits."""
    if isinstance(value, int | np.integer):
        return np.int32(value)
    if isinstance(value, float | np.floating):
        return np.float32(value)
    return np.array([view_of(value)], VIEW) if value.ndim == 2 else value
