"""Detecting a truncated file from its container's structure. FFmpeg does not report it."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

EBML_MAGIC = bytes.fromhex("1a45dfa3")
TS_PACKET = 188
TS_SYNC = 0x47
TRAILER_BYTES = 1024
"""Some cameras append a little data of their own after the last box."""


def _mp4_boxes(file: BinaryIO, size: int) -> Iterator[tuple[bytes, int]]:
    """The kind and the end of each top-level box."""
    position = 0
    while position + 8 <= size:
        file.seek(position)
        length, kind, long_length = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        length = {0: size - position, 1: long_length}.get(length, length)
        if length < 8 or not kind.isalnum():
            return
        position += length
        yield kind, position


def _matroska_end(file: BinaryIO) -> int:
    """Where the segment says that it ends; 0 if it was written live and does not say."""
    end = 0
    for _element in ("header", "segment"):
        file.seek(end + 4)
        data = file.read(8).ljust(8, b"\0")
        width = min(9 - data[0].bit_length(), 8)
        unknown = (1 << 7 * width) - 1
        length = int.from_bytes(data[:width]) & unknown
        if length == unknown:
            return 0
        end += 4 + width + length
    return end


def is_cut_short(path: Path) -> bool:
    if not path.is_file():
        return False
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(TS_PACKET + 1)
        if head.startswith(EBML_MAGIC):
            return _matroska_end(file) > size
        if head.startswith(b"RIFF"):
            return size < int.from_bytes(head[4:8], "little") + 8 < 1 << 32
        if len(head) > TS_PACKET and head[0] == head[TS_PACKET] == TS_SYNC:
            return size % TS_PACKET != 0
        boxes = list(_mp4_boxes(file, size)) if head[4:8] in (b"ftyp", b"moov") else []
        if any(kind == b"moof" for kind, _ in boxes) and size - boxes[-1][1] > TRAILER_BYTES:
            return True  # A broken fragment hides all those after it.
        return any(end > size and kind in (b"mdat", b"moof") for kind, end in boxes)


def lacks_mp4_index(path: Path) -> bool:
    if not path.is_file():
        return False
    size = path.stat().st_size
    with path.open("rb") as file:
        ends = dict(_mp4_boxes(file, size))
    return b"ftyp" in ends and ends.get(b"moov", size + 1) > size
