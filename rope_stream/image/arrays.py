"""The arrays that can be enhanced."""

from typing import Any

import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.core.size_limits import MAX_STILL_PIXELS, check_size
from rope_stream.image.levels import Array
from rope_stream.image.picture import is_on_gpu


def check_image(image: Any) -> Array:
    """Returns a plain array, where it was of a subclass such as a memory map."""
    if not (isinstance(image, np.ndarray) or is_on_gpu(image)):
        raise InputError(f"Cannot enhance a {type(image).__name__}. Pass a NumPy or CuPy array.")
    if image.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"Cannot enhance an array of {image.dtype}. Convert it to uint8 or uint16."
        )
    if not image.size or not (image.ndim == 2 or image.shape[2:] in ((1,), (2,), (3,), (4,))):
        raise InputError(
            f"Cannot enhance an array of shape {image.shape}. Pass (H, W) grey, (H, W, 3) RGB or "
            "(H, W, 4) RGBA."
        )
    check_size("The image", image.shape[1], image.shape[0], MAX_STILL_PIXELS)
    plain: Array = image if is_on_gpu(image) else np.asarray(image)
    return plain


def colour_channels(image: Array) -> Array:
    """A view without alpha: (H, W) or (H, W, 3)."""
    if image.ndim == 2:
        return image
    return image[..., :3] if image.shape[2] >= 3 else image[..., 0]
