"""HEIC through libheif, and what the header of a HEIC or AVIF says about its samples."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.image.levels import Array
from rope_stream.media.common.boxes import mp4_boxes

STILL_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"mif1", b"mif2", b"avif")
"""A moving HEIF or AVIF has another first brand, and is read as a video."""
HDR_TRANSFERS = (16, 18)
AV1_DEPTHS = {0x40: 10, 0x60: 12}
"""By the flags high_bitdepth and twelve_bit."""
USUAL_PRIMARIES = (0, 1, 2)
"""Those of sRGB, or unspecified."""
MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


class HeifHeader(NamedTuple):
    is_av1: bool
    av1_depth: int
    primaries: int | None
    """None for the usual ones."""


def is_heif(head: bytes) -> bool:
    return head[4:8] == b"ftyp" and head[8:12] in STILL_BRANDS


def refuse_hdr(name: str, transfer: int) -> None:
    if transfer in HDR_TRANSFERS:
        raise InputError(
            f"{name} is an HDR photograph. Export it without HDR, as a 16-bit PNG or TIFF."
        )


def read_header(name: str) -> HeifHeader:
    """From the first property of each kind, which is the main picture's."""
    properties: dict[bytes, bytes] = {}
    with Path(name).open("rb") as file:
        boxes = list(mp4_boxes(file, 0, Path(name).stat().st_size))
        for kind, skipped in ((b"meta", 4), (b"iprp", 0), (b"ipco", 0)):
            parents = [box for box in boxes if box.kind == kind]
            boxes = [b for _, start, end in parents for b in mp4_boxes(file, start + skipped, end)]
        for box in boxes:
            file.seek(box.start)
            data = file.read(8).ljust(8, b"\0")
            properties.setdefault(data[:4] if box.kind == b"colr" else box.kind, data)
    colour, flags = properties.get(b"nclx", bytes(8)), properties.get(b"av1C", bytes(8))[2]
    refuse_hdr(name, colour[7])
    depth = AV1_DEPTHS.get(flags & 0x60, 8)
    is_usual = colour[5] in USUAL_PRIMARIES or b"prof" in properties
    return HeifHeader(b"av1C" in properties, depth, None if is_usual else colour[5])


def open_heic(name: str) -> Any:
    """Its size and `info` are known at once. Its pixels come upright, with all tiles joined."""
    import pillow_heif

    return pillow_heif.open_heif(Path(name).read_bytes(), convert_hdr_to_8bit=False)


def note_extra_pictures(heic: Any, run_log: RunLog) -> None:
    if heic.info.get("depth_images") or heic.info.get("aux"):
        run_log.notice("Depth and HDR gain maps are dropped, as they describe the old picture.")


def encode_heic(pixels: Array, options: dict[str, Any]) -> bytes:
    """16 bits are stored as 10."""
    import pillow_heif

    mode = MODES[pixels.shape[2] if pixels.ndim == 3 else 1]
    if pixels.itemsize == 2:
        mode += ";16"
    if primaries := options.pop("primaries", None):
        options |= {"color_primaries": primaries, "transfer_characteristics": 13}
    buffer, data = io.BytesIO(), np.ascontiguousarray(pixels).tobytes()
    pillow_heif.encode(mode, pixels.shape[1::-1], data, buffer, **options)
    return buffer.getvalue()
