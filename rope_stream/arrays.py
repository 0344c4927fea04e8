"""NumPy images in and out: checking them, and RGB to YUV and back."""

import cv2
import numpy as np

from rope_stream.errors import InputError
from rope_stream.picture import (
    BT601,
    FINE_CENTRE,
    FINE_DEPTH,
    FINE_TOP,
    Encoding,
    Picture,
    Transfer,
)
from rope_stream.rope.levels import Array
from rope_stream.sizes import MOST_STILL_PIXELS, check_size

_YUV_TO_RGB = np.column_stack([np.ones(3), BT601.chroma_to_rgb])
_CENTRE = np.array([0, FINE_CENTRE, FINE_CENTRE])


def check_image(image: object) -> None:
    if not isinstance(image, np.ndarray):
        raise InputError(f"Cannot enhance a {type(image).__name__}. Pass a NumPy array.")
    if image.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"Cannot enhance an array of {image.dtype}. Convert it to uint8 or uint16."
        )
    if not image.size or not (image.ndim == 2 or image.shape[2:] in ((1,), (2,), (3,), (4,))):
        raise InputError(
            f"Cannot enhance an array of shape {image.shape}. Pass (H, W) grey, (H, W, 3) RGB or "
            "(H, W, 4) RGBA."
        )
    check_size("The image", image.shape[1], image.shape[0], MOST_STILL_PIXELS)


def colour_channels(image: Array) -> Array:
    """A view without alpha: (H, W) or (H, W, 3)."""
    if image.ndim == 2:
        return image
    return image[..., :3] if image.shape[2] >= 3 else image[..., 0]


def grey_picture(grey: Array, transfer: Transfer) -> Picture:
    return Picture((grey,), Encoding.of(8 * grey.itemsize, full_range=True, transfer=transfer))


def rgb_to_picture(rgb: Array, transfer: Transfer) -> Picture:
    """16-bit YUV 4:4:4, so that the way there and back rounds nothing away."""
    to_yuv = np.linalg.inv(_YUV_TO_RGB) * (FINE_TOP / np.iinfo(rgb.dtype).max)
    yuv = cv2.transform(np.ascontiguousarray(rgb, np.uint16), np.column_stack([to_yuv, _CENTRE]))
    return Picture(
        tuple(cv2.split(yuv)), Encoding.of(FINE_DEPTH, full_range=True, transfer=transfer)
    )


def picture_to_rgb(picture: Picture, rgb: Array) -> None:
    top = np.iinfo(rgb.dtype).max
    to_rgb = _YUV_TO_RGB * (top / FINE_TOP)
    converted = cv2.transform(
        cv2.merge(picture.planes), np.column_stack([to_rgb, -to_rgb @ _CENTRE])
    )
    rgb[...] = np.minimum(converted, top, out=converted)
