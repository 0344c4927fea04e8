"""The chunks in which a PNG says what its samples mean. Pillow passes over some of them."""

from pathlib import Path
from typing import Any

from rope_stream.media.stills.heif import USUAL_PRIMARIES, refuse_hdr

SIGNATURE_BYTES = 8
COLOUR_CHUNKS = (b"cICP", b"gAMA", b"cHRM", b"sRGB")
SRGB_TRANSFER = 13
USUAL_TRANSFERS = (1, 2, 6, SRGB_TRANSFER, 14, 15)
"""Those that are shown as sRGB is, by their codes in ITU-T H.273."""
USUAL_GAMMAS = range(45_000, 46_000)
"""About 1 / 2.2, in gAMA's units."""


def read_colour(name: str) -> dict[str, Any]:
    """As a still's metadata."""
    chunks = {}
    with Path(name).open("rb") as file:
        file.seek(SIGNATURE_BYTES)
        while (head := file.read(8)) and head[4:] != b"IDAT":
            end = file.tell() + int.from_bytes(head[:4]) + 4
            if head[4:] in COLOUR_CHUNKS:
                chunks[head[4:]] = file.read(int.from_bytes(head[:4]))
            file.seek(end)
    primaries, transfer, *_ = chunks.get(b"cICP", b"").ljust(2, b"\1")
    refuse_hdr(name, transfer)
    metadata: dict[str, Any] = {"colour_chunks": chunks} if chunks else {}
    return metadata if primaries in USUAL_PRIMARIES else metadata | {"primaries": primaries}


def list_colour_chunks(metadata: dict[str, Any]) -> dict[bytes, bytes]:
    """Those to write."""
    chunks: dict[bytes, bytes] = metadata.get("colour_chunks", {})
    if not chunks and (primaries := metadata.get("primaries")):
        return {b"cICP": bytes((primaries, SRGB_TRANSFER, 0, 1))}
    return chunks


def has_unusual_curve(metadata: dict[str, Any]) -> bool:
    chunks = metadata.get("colour_chunks", {})
    if code_points := chunks.get(b"cICP", b"")[1:2]:
        return code_points[0] not in USUAL_TRANSFERS
    is_overruled = b"sRGB" in chunks or "icc_profile" in metadata
    if b"gAMA" not in chunks or is_overruled:
        return False
    return int.from_bytes(chunks[b"gAMA"]) not in USUAL_GAMMAS
