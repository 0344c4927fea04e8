"""The metadata of a still that is still true of its result, as keywords of Pillow's `save`."""

import re
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image, PngImagePlugin

from rope_stream.core.run_log import RunLog
from rope_stream.media.stills.png_colour import list_colour_chunks

LAYOUT_TAGS = {254, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324}
LAYOUT_TAGS |= {700, 325, 330, 338, 339, 347, 529, 530, 531, 532, 34675, ExifTags.Base.Orientation}
"""Tags that say how the old file's pixels were stored. XMP and the profile are carried apart."""
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")
_XMP_OF_APPENDED_DATA = re.compile(rb"hdrgm|Container:Directory|MicroVideo|MotionPhoto|GDepth")
_HEADINGS = (b"MotionPhoto_Data", b"_DepthMap_", b"SoundShot_", b"ftypmp4", b"ftypiso", b"ftypqt")
"""Those in Samsung's trailer, and the starts of videos."""
APPENDED_DATA = "A motion clip, sound, depth map or gain map inside the photograph is dropped."


def take_metadata(info: dict[Any, Any], exif_data: bytes | None, run_log: RunLog) -> dict[str, Any]:
    metadata = {key: info[key] for key in ("icc_profile", "dpi") if info.get(key)}
    exif = Image.Exif()
    exif.load(exif_data or b"")
    for tag in LAYOUT_TAGS & exif.keys():
        del exif[tag]
    if exif:
        metadata["exif"] = exif.tobytes()
    xmp = info.get("xmp") or b""
    xmp = xmp.encode() if isinstance(xmp, str) else bytes(xmp)
    if _XMP_OF_APPENDED_DATA.search(xmp):
        run_log.notice(f"{APPENDED_DATA} So is the XMP data that lists it.")
    elif xmp:
        metadata["xmp"] = _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    return metadata


def note_appended_data(name: str, run_log: RunLog) -> None:
    """For what no XMP lists."""
    is_noted = any(notice.startswith(APPENDED_DATA) for notice in run_log.notices)
    data = Path(name).read_bytes()
    if not is_noted and any(heading in data for heading in _HEADINGS):
        run_log.notice(APPENDED_DATA)


def png_chunks(metadata: dict[str, Any]) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    for kind, data in list_colour_chunks(metadata).items():
        chunks.add(kind, data)
    for key, value in metadata.get("text", {}).items():
        if "xmp" not in key and "exif" not in key:
            chunks.add_text(key, value)
    if xmp := metadata.get("xmp"):
        chunks.add_itxt("XML:com.adobe.xmp", xmp.decode(errors="replace"))
    return chunks
