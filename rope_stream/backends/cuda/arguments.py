"""Python values as the kernels' parameters. CuPy passes a one-item record array as a struct."""

from typing import Any

import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import colour_difference_weights

VIEW = np.dtype(
    [("data", "u8"), ("steps", "i8", 2), ("shape", "i4", 2), ("size", "i4")], align=True
)
PICTURE = np.dtype([("planes", VIEW, 3), ("layout", "i4", 5), ("colour", "f4", 4)], align=True)
_NO_PLANE = (0, (0, 0), (0, 0), 1)


def _view(array: Any) -> tuple[object, ...]:
    return array.data.ptr, array.strides, array.shape, array.itemsize


def describe_picture(picture: Picture) -> Array:
    encoding = picture.encoding
    planes = [*map(_view, picture.planes), _NO_PLANE, _NO_PLANE][:3]
    layout = (*picture.subsampling, encoding.shift, encoding.black, encoding.luma_span)
    (_, red_v), (green_u, green_v), (blue_u, _) = colour_difference_weights(encoding)
    return np.array([(planes, layout, (red_v, green_u, green_v, blue_u))], PICTURE)


def to_argument(value: Any) -> object:
    """A 2D device array becomes a View, and a 1D one a pointer. Numbers take 32 bits."""
    if isinstance(value, int | np.integer):
        return np.int32(value)
    if isinstance(value, float | np.floating):
        return np.float32(value)
    return np.array([_view(value)], VIEW) if value.ndim == 2 else value
