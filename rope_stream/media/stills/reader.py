"""Recognising and reading stills, with Pillow, and with OpenCV for 16-bit colour."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageOps, PngImagePlugin

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.core.size_limits import MAX_STILL_PIXELS, check_exact_analysis_fits, check_size
from rope_stream.image.levels import Array
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import check_readable

FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WEBP",
    ".bmp": "BMP",
}
PILLOW_FORMATS = sorted(set(FORMATS.values()))
TIFF_MAGIC = (b"II*\0", b"MM\0*")
MOVING_SUFFIXES = (".mjpg", ".mjpeg", ".apng")
"""Suffixes of videos whose first bytes look like a still's."""
PNG_DEPTH_BYTE = 24
LAYOUT_TAGS = {254, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324}
LAYOUT_TAGS |= {700, 325, 338, 339, 347, 529, 530, 531, 532, 34675, ExifTags.Base.Orientation}
"""Tags that say how the old file's pixels were stored, and XMP."""
PILLOW_FAULTS = (OSError, ValueError, SyntaxError, EOFError)


@dataclass(frozen=True)
class Still:
    pixels: Array
    """Upright grey, grey and alpha, RGB or RGBA; uint8 or uint16."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """As keywords of Pillow's `save`."""


def is_still_name(name: str) -> bool:
    return Path(name).suffix.lower() in FORMATS


def suffix_for(name: str) -> str:
    return Path(name).suffix if is_still_name(name) else ".png"


@contextmanager
def _open(name: str) -> Iterator[Image.Image]:
    with warnings.catch_warnings():
        # The size is checked against our own limit, and odd metadata does not harm the pixels.
        warnings.simplefilter("ignore")
        # Given a name, Pillow maps a plain TIFF into memory and then turns it wrongly.
        with Path(name).open("rb") as file, Image.open(file, formats=PILLOW_FORMATS) as image:
            yield image


def is_still(name: str) -> bool:
    """Whether the file is a still, judged by its content and not its name."""
    if name == PIPE:
        return False
    check_readable(name)
    if Path(name).suffix.lower() in MOVING_SUFFIXES or not Path(name).is_file():
        return False
    try:
        with _open(name):
            return True
    except Image.DecompressionBombError:
        return True
    except PILLOW_FAULTS:
        # FFmpeg reads some rare kinds of TIFF, but would make a video of them.
        with Path(name).open("rb") as file:
            return file.read(4) in TIFF_MAGIC


def read_still(
    name: str, run_log: RunLog, max_pixels: int = MAX_STILL_PIXELS, *, for_exact: bool = False
) -> Still:
    try:
        with _open(name) as image:
            check_size(name, *image.size, max_pixels)
            if for_exact:
                check_exact_analysis_fits(image.height, image.width)
            if (count := getattr(image, "n_frames", 1)) > 1:
                run_log.notice(f"{name} holds {count} pictures; all but the first are dropped.")
            metadata = _read_metadata(image)
            if image.info.get("xmp"):
                run_log.notice("XMP data is dropped, as it may describe the old pixels.")
            if image.mode in ("CMYK", "LAB", "YCbCr"):
                run_log.notice(f"{name} is in {image.mode}; the result is RGB.")
                metadata.pop("icc_profile", None)
            deep = _is_deep_colour(name, image)
            return Still(_read_deep_colour(name, image) if deep else _read(name, image), metadata)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"{name} is above the limit of {max_pixels // 10**6} megapixels. Scale it down first."
        ) from None
    except PILLOW_FAULTS:
        raise InputError(
            f"{name} is damaged or of a rare kind. Copy it again, or save it as PNG."
        ) from None


def _read_metadata(image: Image.Image) -> dict[str, Any]:
    metadata = {key: image.info[key] for key in ("icc_profile", "dpi") if image.info.get(key)}
    exif = Image.Exif()
    exif.load(image.getexif().tobytes())
    for tag in LAYOUT_TAGS & exif.keys():
        del exif[tag]
    if exif:
        metadata["exif"] = exif.tobytes()
    if text := getattr(image, "text", None):
        metadata["pnginfo"] = PngImagePlugin.PngInfo()
        for key, value in text.items():
            if "xmp" not in key and "exif" not in key:
                metadata["pnginfo"].add_text(key, value)
    return metadata


def _is_deep_colour(name: str, image: Image.Image) -> bool:
    if image.mode not in ("RGB", "RGBA", "LA"):
        return False
    if image.format == "TIFF":
        return bool(np.max(image.getexif().get(ExifTags.Base.BitsPerSample, 8)) == 16)
    with Path(name).open("rb") as file:
        return image.format == "PNG" and file.read(PNG_DEPTH_BYTE + 1)[-1] == 16


def _read(name: str, image: Image.Image) -> Array:
    if image.mode in ("I", "F"):
        raise InputError(f"{name} has 32-bit or signed samples. Save it with 8 or 16 bits.")
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith("I;16"):
        return np.asarray(image).astype(np.uint16)
    base = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(image.convert(base + "A" * image.has_transparency_data))


def swap_red_and_blue(pixels: Array) -> Array:
    if pixels.ndim == 2:
        return pixels
    return pixels[..., {2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[pixels.shape[2]]]


def _read_deep_colour(name: str, image: Image.Image) -> Array:
    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    # Pillow raises on damage, where OpenCV's libraries would print.
    image.load()
    pixels = cv2.imdecode(np.fromfile(name, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise OSError(name)
    pixels = swap_red_and_blue(pixels)
    if image.format == "TIFF":  # OpenCV has turned it already.
        return pixels
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down, across = (
        -1 if orientation in (3, 4, 7, 8) else 1,
        -1 if orientation in (2, 3, 6, 7) else 1,
    )
    return pixels[::down, ::across]
