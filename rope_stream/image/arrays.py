"""The arrays and images that can be enhanced, and their way to and from what the back ends take."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from rope_stream.core.errors import InputError, advise_install, first_line
from rope_stream.core.size_limits import MAX_STILL_PIXELS, check_size
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX, is_on_gpu

HOST_DEVICES, CUDA_DEVICES = (1, 3), (2, 13)
"""DLPack's numbers: plain and pinned memory; a GPU's own and managed memory."""
FLOAT_RANGE = (-0.25, 1.25)
"""Resizing overshoots 0 and 1 a little, which is clipped. More means another scale."""
MAX_CHANNELS = 4
PILLOW_MODES = ("L", "LA", "RGB", "RGBA", "I;16", "F")

Restore = Callable[[Any], Any]
"""Turns a result into the kind of thing that the caller gave."""


def adopt(image: Any, *, is_bgr: bool = False) -> tuple[Array, Restore]:
    """As a NumPy or CuPy array of uint8 or uint16, on the same device."""
    array, to_kind = _to_array(image, is_bgr=is_bgr)
    _check_shape(array.shape)
    if array.dtype in (np.uint8, np.uint16):
        return array, to_kind
    if array.dtype.kind != "f":
        raise InputError(
            f"Cannot enhance an array of {array.dtype}. Convert it to uint8, uint16 or float32."
        )
    least, most = float(array.min()), float(array.max())
    if math.isnan(least):
        raise InputError("The image holds NaN. Replace that first, as numpy.nan_to_num does.")
    if not FLOAT_RANGE[0] <= least <= most <= FLOAT_RANGE[1]:
        raise InputError(
            f"A float image runs from 0 to 1, and this one from {least:.3g} to {most:.3g}. Divide "
            "it by 255, or enhance it before it is normalised."
        )
    codes = (array.astype(np.float32).clip(0, 1) * U16_MAX + 0.5).astype(np.uint16)
    return codes, lambda result: to_kind((result.astype(np.float32) / U16_MAX).astype(array.dtype))


def _to_array(image: Any, *, is_bgr: bool) -> tuple[Array, Restore]:
    if is_on_gpu(image):
        return image, lambda result: result
    if isinstance(image, np.ndarray):  # It may be of a subclass, such as a memory map.
        return np.asarray(image), lambda result: result
    # Pillow is not imported, since one of its images implies that it was.
    if isinstance(image, getattr(sys.modules.get("PIL.Image"), "Image", ())):
        return _from_pillow(image, is_bgr=is_bgr)
    if hasattr(image, "__dlpack__") and hasattr(image, "__dlpack_device__"):
        return _from_dlpack(image), _find_importer(image)
    raise InputError(
        f"Cannot enhance a {type(image).__name__}. Pass a NumPy array, a tensor or a Pillow image."
    )


def _from_pillow(image: Any, *, is_bgr: bool) -> tuple[Array, Restore]:
    from PIL import Image

    def reorder(array: Array) -> Array:
        """Pillow's order is RGB, whatever that of the arrays is."""
        if not is_bgr or array.ndim == 2 or array.shape[2] < 3:
            return array
        return array[..., [2, 1, 0, 3][: array.shape[2]]]

    def restore(result: Array) -> Image.Image:
        restored = Image.fromarray(reorder(result))
        restored.info = {key: value for key, value in image.info.items() if key != "transparency"}
        return restored

    if image.mode.startswith("I") and image.mode not in PILLOW_MODES:
        return np.asarray(image).clip(0, U16_MAX).astype(np.uint16), restore
    if image.mode not in PILLOW_MODES:
        is_cmyk = image.mode == "CMYK"
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
        if is_cmyk:  # Its profile describes inks.
            image.info.pop("icc_profile", None)
    return reorder(np.asarray(image)), restore


def _from_dlpack(tensor: Any) -> Array:
    try:
        if (device := tensor.__dlpack_device__()[0]) in HOST_DEVICES:
            return np.from_dlpack(tensor)
        if device in CUDA_DEVICES:
            import cupy

            array: Array = cupy.from_dlpack(tensor)
            return array
    except ImportError:
        raise InputError(
            f"A tensor on a GPU needs CuPy. {advise_install('cupy-cuda12x[ctk]')}. Or move the "
            "tensor to the CPU."
        ) from None
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The tensor cannot be read ({first_line(error)}). Detach it, and make it uint8 or "
            "float32."
        ) from None
    raise InputError("The tensor is neither on the CPU nor on an NVIDIA GPU. Move it to one.")


def _find_importer(tensor: Any) -> Restore:
    """Its own library's `from_dlpack`. With none, the result stays a NumPy or CuPy array."""
    if hasattr(tensor, "__array_namespace__"):
        libraries = [tensor.__array_namespace__()]
    else:
        libraries = [
            sys.modules.get(own.__module__.partition(".")[0]) for own in type(tensor).__mro__
        ]
    importers = (own.from_dlpack for own in libraries if own and hasattr(own, "from_dlpack"))
    return next(importers, lambda result: result)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) == 4:
        remedy = "That is a batch: pass its images one at a time, each with its channels last."
    elif len(shape) == 3 and 0 < shape[0] <= MAX_CHANNELS < shape[2]:
        remedy = "Put its channels last: tensor.permute(1, 2, 0), or array.transpose(1, 2, 0)."
    elif not all(shape) or not (len(shape) == 2 or (len(shape) == 3 and shape[2] <= MAX_CHANNELS)):
        remedy = "Pass (H, W) grey, (H, W, 3) RGB or (H, W, 4) RGBA."
    else:
        check_size("The image", shape[1], shape[0], MAX_STILL_PIXELS)
        return
    raise InputError(f"Cannot enhance an array of shape {shape}. {remedy}")


def colour_channels(image: Array) -> Array:
    """A view without alpha: (H, W) or (H, W, 3)."""
    if image.ndim == 2:
        return image
    return image[..., :3] if image.shape[2] >= 3 else image[..., 0]
