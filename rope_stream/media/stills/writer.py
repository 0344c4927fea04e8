"""Encoding stills, with Pillow, libheif, and OpenCV for 16-bit PNG and BMP alpha."""

import io
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base

from rope_stream.core.errors import OutputError
from rope_stream.core.run_log import RunLog
from rope_stream.image.levels import Array
from rope_stream.media.stills.heif import encode_heic
from rope_stream.media.stills.metadata import png_chunks
from rope_stream.media.stills.png_colour import has_unusual_curve
from rope_stream.media.stills.reader import FORMATS, PILLOW_FAULTS, Still, swap_red_and_blue
from rope_stream.media.stills.srgb import to_8_bits

DEEP_FORMATS = ("PNG", "TIFF", "HEIC")
PNG_HEADER_BYTES = 33
DEFLATE, GREY, RGB, STRAIGHT_ALPHA, INCH = 8, 1, 2, 2, 2
"""Values of TIFF's tags."""
SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "AVIF": {"quality": 90, "subsampling": "4:4:4"},
    "HEIC": {"quality": 75},
    "JPEG": {"quality": 95, "subsampling": 0},
    "PNG": {"compress_level": 3},
    "TIFF": {"compression": "tiff_lzw"},
    "WEBP": {"lossless": True, "exact": True, "method": 1},
}


def format_for(name: str) -> str:
    return FORMATS[Path(name).suffix.lower()]


def describe_encoder(name: str) -> dict[str, Any]:
    return {"name": format_for(name).lower(), "options": SAVE_OPTIONS.get(format_for(name), {})}


def encode_still(still: Still, name: str, run_log: RunLog, quality: int | None = None) -> bytes:
    """`quality` replaces a lossy format's usual one."""
    format, pixels = format_for(name), still.pixels
    if pixels.itemsize == 2 and format not in DEEP_FORMATS:
        run_log.notice(
            f"{format} is written with 8 bits, so the rest are rounded. PNG and TIFF keep them."
        )
        pixels = to_8_bits(pixels)
    if pixels.shape[2:] in ((2,), (4,)) and format == "JPEG":
        run_log.notice(f"{format} has no transparency, so it is dropped. PNG and TIFF keep it.")
        pixels = pixels[..., 0] if pixels.shape[2] == 2 else pixels[..., :3]
    if format == "BMP" and {"exif", "icc_profile", "xmp"} & still.metadata.keys():
        run_log.notice("BMP has no place for EXIF, XMP or a colour profile, so they are dropped.")
    if "primaries" in still.metadata and format not in ("HEIC", "PNG"):
        run_log.notice(f"The wide-gamut colour tag is dropped from {format}. PNG and HEIC keep it.")
    elif (
        "primaries" in still.metadata and format == "PNG" and "colour_chunks" not in still.metadata
    ):
        run_log.notice("The wide-gamut colour tag is stored as cICP, which older viewers ignore.")
    if has_unusual_curve(still.metadata) and format != "PNG":
        run_log.notice(
            f"The colour tag that gives its gamma is dropped from {format}. PNG keeps it."
        )
    try:
        return _encode(pixels, format, still.metadata | ({"quality": quality} if quality else {}))
    except (*PILLOW_FAULTS, cv2.error) as error:
        raise OutputError(f"Cannot write {name} as {format}: {error}. Use PNG.") from None


def _encode(pixels: Array, format: str, metadata: dict[str, Any]) -> bytes:
    options = SAVE_OPTIONS.get(format, {}) | metadata
    is_deep_colour = pixels.itemsize == 2 and pixels.ndim == 3
    if format == "HEIC":
        return encode_heic(pixels, options)
    if format == "TIFF" and (is_deep_colour or {"exif", "xmp"} & metadata.keys()):
        return _encode_tiff(pixels, metadata)
    if is_deep_colour or (format == "BMP" and pixels.shape[2:] in ((2,), (4,))):
        data = cv2.imencode(f".{format.lower()}", swap_red_and_blue(pixels))[1].tobytes()
        return _add_png_metadata(data, metadata) if format == "PNG" else data
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, format, pnginfo=png_chunks(metadata), **options)
    return buffer.getvalue()


def _add_png_metadata(png: bytes, metadata: dict[str, Any]) -> bytes:
    """Pillow writes the chunks for a picture of one pixel, and they are moved over."""
    donor = _encode(np.zeros((1, 1, 3), np.uint8), "PNG", metadata)
    end = PNG_HEADER_BYTES
    while donor[end + 4 : end + 8] != b"IDAT":
        end += 12 + int.from_bytes(donor[end : end + 4])
    return png[:PNG_HEADER_BYTES] + donor[PNG_HEADER_BYTES:end] + png[PNG_HEADER_BYTES:]


def _encode_tiff(pixels: Array, metadata: dict[str, Any]) -> bytes:
    """As one deflated strip. Pillow writes no 16-bit colour, and compresses no file with EXIF."""
    height, width, channels = np.atleast_3d(pixels).shape
    strip = zlib.compress(pixels.astype(f"<u{pixels.itemsize}").tobytes(), 3)
    exif, tags = Image.Exif(), TiffImagePlugin.ImageFileDirectory_v2()
    exif.load(metadata.get("exif", b""))
    for tag in exif:
        tags[tag] = exif.get_ifd(tag) if tag in (IFD.Exif, IFD.GPSInfo) else exif[tag]
    tags.get(IFD.Exif, {}).pop(IFD.Interop, None)  # It is an offset in the old file.
    fields = {
        Base.ImageWidth: width,
        Base.ImageLength: height,
        Base.BitsPerSample: (8 * pixels.itemsize,) * channels,
        Base.Compression: DEFLATE,
        Base.PhotometricInterpretation: RGB if channels > 2 else GREY,
        Base.SamplesPerPixel: channels,
        Base.ExtraSamples: None if channels % 2 else STRAIGHT_ALPHA,
        Base.RowsPerStrip: height,
        Base.StripOffsets: 0,  # Pillow counts it from the end of the tags.
        Base.StripByteCounts: len(strip),
        Base.InterColorProfile: metadata.get("icc_profile"),
        Base.XMLPacket: metadata.get("xmp"),
    }
    if dpi := metadata.get("dpi"):
        fields |= {Base.XResolution: dpi[0], Base.YResolution: dpi[1], Base.ResolutionUnit: INCH}
    tags.update({tag: value for tag, value in fields.items() if value is not None})
    buffer = io.BytesIO()
    tags.save(buffer)
    return buffer.getvalue() + strip
