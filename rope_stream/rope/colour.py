"""Carrying a curve on the value channel over to colour."""

import numpy as np

from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve


def value_channel(image: Array) -> Array:
    """max(R, G, B) of an (H, W, 3) image, or a grey image itself, in the image's own units."""
    if image.ndim == 2:
        return image
    value: Array = np.maximum(np.maximum(image[..., 0], image[..., 1]), image[..., 2])
    return value


def tabulate_gains(curve: Curve, top: int) -> Array:
    """T(A) / A for each A from 0 to `top`. At black it is the curve's first slope."""
    levels = np.maximum(np.arange(top + 1) * (WHITE / top), 1)
    gains: Array = np.interp(levels, IDENTITY, curve) / np.minimum(levels, WHITE)
    return gains.astype(np.float32)


def apply_curve(image: Array, curve: Curve) -> Array:
    """Eq. 1: scale R, G and B by the one gain T(A) / A, which keeps hue and saturation."""
    top = np.iinfo(image.dtype).max
    gain = tabulate_gains(curve, top)[value_channel(image)]
    scaled = image * (gain if image.ndim == 2 else gain[..., None])
    result: Array = np.rint(scaled, out=scaled).clip(0, top, out=scaled).astype(image.dtype)
    return result
