"""Encoding stills, with Pillow, and with OpenCV for 16-bit colour and BMP alpha."""

import io
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from rope_stream.core.errors import OutputError
from rope_stream.core.run_log import RunLog
from rope_stream.media.stills.reader import FORMATS, PILLOW_FAULTS, Still, swap_red_and_blue

DEEP_FORMATS = ("PNG", "TIFF")
SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "PNG": {"compress_level": 3},
    "TIFF": {"compression": "tiff_lzw"},
    "WEBP": {"lossless": True, "exact": True, "method": 1},
}


def format_for(name: str) -> str:
    return FORMATS[Path(name).suffix.lower()]


def describe_encoder(name: str) -> dict[str, Any]:
    return {"name": format_for(name).lower(), "options": SAVE_OPTIONS.get(format_for(name), {})}


def encode_still(still: Still, name: str, run_log: RunLog) -> bytes:
    format, pixels = format_for(name), still.pixels
    if pixels.itemsize == 2 and format not in DEEP_FORMATS:
        run_log.notice(f"{format} holds 8 bits, so the 16 are rounded. PNG and TIFF keep them.")
        pixels = ((pixels + np.uint32(128)) // 257).astype(np.uint8)
    if pixels.shape[2:] in ((2,), (4,)) and format == "JPEG":
        run_log.notice(f"{format} has no transparency, so it is dropped. PNG and TIFF keep it.")
        pixels = pixels[..., 0] if pixels.shape[2] == 2 else pixels[..., :3]
    deep_colour = pixels.itemsize == 2 and pixels.ndim == 3
    if (deep_colour or format == "BMP") and {"exif", "icc_profile"} & still.metadata.keys():
        run_log.notice(f"EXIF data and colour profiles are dropped from this kind of {format}.")
    try:
        if deep_colour or (format == "BMP" and pixels.shape[2:] in ((2,), (4,))):
            return cv2.imencode(f".{format.lower()}", swap_red_and_blue(pixels))[1].tobytes()
        buffer, options = io.BytesIO(), SAVE_OPTIONS.get(format, {}) | still.metadata
        if format == "TIFF" and "exif" in options:
            del options["compression"]  # libtiff cannot write EXIF's sub-directories.
        Image.fromarray(pixels).save(buffer, format, **options)
        return buffer.getvalue()
    except (*PILLOW_FAULTS, cv2.error) as error:
        raise OutputError(f"Cannot write {name} as {format}: {error}. Use PNG.") from None
