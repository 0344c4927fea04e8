"""Recognising a camera's raw photograph. Other readers would take its thumbnail for the picture."""

import struct
import warnings
from pathlib import Path

from PIL import ExifTags, Image

from rope_stream.core.errors import InputError

SUFFIXES = {".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".gpr", ".iiq", ".kdc"}
SUFFIXES |= {".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2"}
SUFFIXES |= {".srf", ".srw", ".x3f"}
SIGNATURES = {
    0: (b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM"),
    4: (b"ftypcrx ",),
    6: (b"HEAPCCDR",),
    8: (b"CR\x02",),
}
"""By their offset in the file."""
TIFF_MAGIC = (b"II*\0", b"MM\0*")
SENSOR_DATA = (32803, 34892)
"""TIFF's photometric interpretations for a colour filter array, and for linear raw."""


def is_raw_name(name: str) -> bool:
    return Path(name).suffix.lower() in SUFFIXES


def _is_raw_tiff(path: Path) -> bool:
    tags, names = Image.Exif(), ExifTags.Base
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            tags.load_from_fp(file)
            is_preview = tags.get(names.NewSubfileType) == 1 and names.SubIFDs in tags
            is_sensor_data = tags.get(names.PhotometricInterpretation) in SENSOR_DATA
            return is_preview or is_sensor_data or names.DNGVersion in tags
    except (OSError, ValueError, SyntaxError, struct.error):
        return False


def refuse_raw(name: str, head: bytes) -> None:
    """`head` is the file's first bytes."""
    has_signature = any(head.startswith(marks, offset) for offset, marks in SIGNATURES.items())
    is_tiff = head.startswith(TIFF_MAGIC)
    if has_signature or (is_tiff and (is_raw_name(name) or _is_raw_tiff(Path(name)))):
        raise InputError(
            f"{name} is a raw photograph, which cannot be developed here. Export it from a raw "
            "converter as a 16-bit TIFF."
        )
