"""A still in the colours that every screen assumes, and with nothing else attached."""

import io
from contextlib import suppress

import cv2
import numpy as np
from PIL import Image, ImageCms

from rope_stream.image.levels import WHITE, Array
from rope_stream.image.transfer import TO_BT709
from rope_stream.media.stills.reader import Still

GAMMA = 2.2


def to_8_bits(pixels: Array) -> Array:
    return pixels if pixels.itemsize == 1 else ((pixels + np.uint32(128)) // 257).astype(np.uint8)


def to_srgb(still: Still) -> Array:
    """8-bit RGB. What is transparent becomes white."""
    image = Image.fromarray(to_8_bits(still.pixels))
    colours = image.convert(image.mode.removesuffix("A"))
    if profile := still.metadata.get("icc_profile"):
        with suppress(ImageCms.PyCMSError):  # A viewer ignores a broken profile too.
            srgb = ImageCms.createProfile("sRGB")
            converted = ImageCms.profileToProfile(
                colours, io.BytesIO(profile), srgb, outputMode="RGB"
            )
            colours = converted or colours
    colours = colours.convert("RGB")
    if (matrix := TO_BT709.get(still.metadata.get("primaries", 0))) is not None:
        light = cv2.LUT(np.asarray(colours), np.linspace(0, 1, 256, dtype=np.float32) ** GAMMA)
        signal = cv2.pow(cv2.transform(light, matrix).clip(0, 1), 1 / GAMMA)
        colours = Image.fromarray(cv2.convertScaleAbs(signal, alpha=WHITE))
    if image.mode.endswith("A"):
        colours = Image.composite(
            colours, Image.new("RGB", image.size, "white"), image.getchannel("A")
        )
    return np.asarray(colours)


def prepare_for_sharing(still: Still) -> Still:
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return Still(to_srgb(still), {"icc_profile": profile})
