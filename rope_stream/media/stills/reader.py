"""Recognising and reading stills, with Pillow, libheif, OpenCV for 16-bit colour, and FFmpeg."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from PIL import ExifTags, Image, ImageOps, PngImagePlugin, TiffImagePlugin, UnidentifiedImageError

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.core.size_limits import MAX_STILL_PIXELS, check_exact_analysis_fits, check_size
from rope_stream.image.levels import Array
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import check_readable
from rope_stream.media.common.paths import is_video_name
from rope_stream.media.stills import heif, png_colour, rare_formats
from rope_stream.media.stills.metadata import note_appended_data, take_metadata
from rope_stream.media.stills.raw import TIFF_MAGIC, refuse_raw

FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WEBP",
    ".bmp": "BMP",
    ".avif": "AVIF",
    ".heic": "HEIC",
    ".heif": "HEIC",
    ".hif": "HEIC",
}
PILLOW_FORMATS = sorted(set(FORMATS.values()) - {"HEIC"})
MOVING_SUFFIXES = (".mjpg", ".mjpeg", ".apng")
"""Suffixes of videos whose first bytes look like a still's."""
PNG_DEPTH_BYTE = 24
PILLOW_FAULTS = (OSError, ValueError, SyntaxError, EOFError, RuntimeError)
WHITE_IS_ZERO, SEPARATE_PLANES = 0, 2
"""Values of TIFF's tags."""


@dataclass(frozen=True)
class Still:
    pixels: Array
    """Upright grey, grey and alpha, RGB or RGBA; uint8 or uint16."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """Keywords of Pillow's `save`, and also `primaries`, `text` and `colour_chunks`."""


def is_still_name(name: str) -> bool:
    """Whether a still can be written under it."""
    return Path(name).suffix.lower() in FORMATS


def is_readable_still_name(name: str) -> bool:
    return is_still_name(name) or Path(name).suffix.lower() in rare_formats.SUFFIXES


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


def _read_head(name: str) -> bytes:
    with Path(name).open("rb") as file:
        return file.read(32)


def is_still(name: str) -> bool:
    """Whether the file is a still, judged by its content. A raw photograph is refused."""
    if name == PIPE:
        return False
    check_readable(name)
    if Path(name).suffix.lower() in MOVING_SUFFIXES or not Path(name).is_file():
        return False
    refuse_raw(name, head := _read_head(name))
    if head[4:8] == b"ftyp":
        return heif.is_heif(head)
    try:
        with _open(name):
            return True
    except Image.DecompressionBombError:
        return True
    except PILLOW_FAULTS:
        is_tiff = head.startswith(TIFF_MAGIC)  # Of a rare kind, which `read_still` refuses.
        return is_tiff or (not is_video_name(name) and rare_formats.holds_one_picture(name))


def _needs_ffmpeg(name: str, head: bytes) -> bool:
    try:
        with _open(name):
            return False
    except UnidentifiedImageError:
        return not head.startswith(TIFF_MAGIC) and rare_formats.holds_one_picture(name)


def is_lossy_still(name: str) -> bool:
    if heif.is_heif(head := _read_head(name)):
        return True
    if _needs_ffmpeg(name, head):
        return False
    with _open(name) as image:
        if image.format == "WEBP":
            return b"VP8L" not in Path(name).read_bytes()
        return image.format in ("JPEG", "MPO") or image.info.get("compression") == "jpeg"


def read_still(
    name: str, run_log: RunLog, max_pixels: int = MAX_STILL_PIXELS, *, for_exact: bool = False
) -> Still:
    def check(size: tuple[int, int], count: int) -> None:
        check_size(name, *size, max_pixels)
        if for_exact:
            check_exact_analysis_fits(name, size[1], size[0])
        if count > 1:
            run_log.notice(f"{name} holds {count} pictures; all but the main one are dropped.")

    try:
        refuse_raw(name, head := _read_head(name))
        header = heif.read_header(name) if heif.is_heif(head) else None
        metadata = {"primaries": header.primaries} if header and header.primaries else {}
        if header and not header.is_av1:
            heic = heif.open_heic(name)
            check(heic.size, len(heic))
            heif.note_extra_pictures(heic, run_log)
            metadata |= take_metadata(heic.info, heic.info["exif"], run_log)
            note_appended_data(name, run_log)
            return Still(np.array(heic), metadata)
        if _needs_ffmpeg(name, head):
            pixels, codec = rare_formats.decode_picture(name)
            check((pixels.shape[1], len(pixels)), 1)
            if codec not in rare_formats.BARE_CODECS:
                run_log.notice(f"Any tags or colour profile in a {codec} picture are dropped.")
            return Still(pixels)
        with _open(name) as image:
            _pass_over_thumbnails(image)
            check(image.size, getattr(image, "n_frames", 1))
            own = {}
            if isinstance(image, PngImagePlugin.PngImageFile):
                own = png_colour.read_colour(name) | {"text": image.text}
            own |= take_metadata(image.info, image.getexif().tobytes(), run_log)
            if image.format in ("JPEG", "MPO", "AVIF"):
                note_appended_data(name, run_log)
            if image.mode in ("CMYK", "LAB", "YCbCr"):
                run_log.notice(f"{name} is in {image.mode}; the result is RGB.")
                own.pop("icc_profile", None)
            depth = header.av1_depth if header else 16 if _is_deep_colour(name, image) else 8
            if header and depth > 8 and not cv2.haveImageWriter(".avif"):
                run_log.notice(
                    f"This OpenCV cannot read {depth}-bit AVIF, so it is read as 8 bits."
                )
                depth = 8
            pixels = _read_deep_colour(name, image, depth) if depth > 8 else _read(name, image)
            return Still(pixels, metadata | own)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"{name} is above the limit of {max_pixels // 10**6} megapixels. Scale it down first."
        ) from None
    except (*PILLOW_FAULTS, av.FFmpegError):
        raise InputError(
            f"{name} is damaged or of a rare kind. Copy it again, or save it as PNG."
        ) from None


def _pass_over_thumbnails(image: Image.Image) -> None:
    """A TIFF may begin with a small copy of its picture."""
    if isinstance(image, TiffImagePlugin.TiffImageFile):
        while (
            image.tag_v2.get(ExifTags.Base.NewSubfileType) == 1
            and image.tell() + 1 < image.n_frames
        ):
            image.seek(image.tell() + 1)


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
    tags = dict(image.tag_v2) if isinstance(image, TiffImagePlugin.TiffImageFile) else {}
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith("I;16"):  # Pillow gives these samples just as they are stored.
        depth = int(np.max(tags.get(ExifTags.Base.BitsPerSample, 16)))
        grey = _widen(np.asarray(image).astype(np.uint16), depth)
        is_negative = tags.get(ExifTags.Base.PhotometricInterpretation) == WHITE_IS_ZERO
        return ~grey if is_negative else grey
    base = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(image.convert(f"{base}A" if image.has_transparency_data else base))


def swap_red_and_blue(pixels: Array) -> Array:
    if pixels.ndim == 2:
        return pixels
    return pixels[..., {2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[pixels.shape[2]]]


def _widen(pixels: Array, depth: int) -> Array:
    return pixels if depth == 16 else pixels << (16 - depth) | pixels >> (2 * depth - 16)


def _read_deep_colour(name: str, image: Image.Image, depth: int) -> Array:
    tags, is_tiff = image.getexif(), image.format == "TIFF"
    orientation = tags.get(ExifTags.Base.Orientation, 1)
    if is_tiff and tags.get(ExifTags.Base.PlanarConfiguration) == SEPARATE_PLANES:
        if image.tell():  # FFmpeg would take the thumbnail.
            raise OSError(name)
        return _turn(rare_formats.decode_picture(name)[0], orientation)  # OpenCV scrambles it.
    # Pillow raises on damage, where OpenCV's libraries would print.
    image.load()
    data, page = np.fromfile(name, np.uint8), image.tell()
    _, pages = cv2.imdecodemulti(data, cv2.IMREAD_UNCHANGED, None, (page, page + 1))
    if not pages:
        raise OSError(name)
    pixels = _widen(swap_red_and_blue(pages[0]), depth)
    return pixels if is_tiff else _turn(pixels, orientation)  # OpenCV turns a TIFF itself.


def _turn(pixels: Array, orientation: int) -> Array:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down, across = (
        -1 if orientation in (3, 4, 7, 8) else 1,
        -1 if orientation in (2, 3, 6, 7) else 1,
    )
    return pixels[::down, ::across]
