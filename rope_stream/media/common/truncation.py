"""Detecting a truncated file from its container's structure. FFmpeg does not report it."""

from itertools import islice
from pathlib import Path
from typing import BinaryIO

from rope_stream.media.common.boxes import matroska_elements, mp4_boxes

EBML_MAGIC = bytes.fromhex("1a45dfa3")
TS_PACKET = 188
TS_SYNC = 0x47
TAIL_PACKETS = 20_000
GPS_TRAILER = b"GPSINFO"
"""The heading of a log that many dashcams append to a file of any format."""
TRAILER_BYTES = 1024
"""Some cameras append a little data of their own after the last box."""

PACKET_HEADER_ROOM = 32
"""An HXVS packet's size leaves its header out, so the next one lies a little further on."""


def read_tail(file: BinaryIO, size: int) -> bytes:
    """The last few megabytes. In a transport stream they begin with a packet."""
    file.seek(max(size // TS_PACKET - TAIL_PACKETS, 0) * TS_PACKET)
    return file.read(size - file.tell())


def is_cut_short(path: Path) -> bool:
    if not path.is_file():
        return False
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(TS_PACKET + 1)
        if head.startswith(EBML_MAGIC):
            return any(part.end > size for part in islice(matroska_elements(file, 0, size), 2))
        if head.startswith(b"RIFF"):
            return size < int.from_bytes(head[4:8], "little") + 8 < 1 << 32
        if len(head) > TS_PACKET and head[0] == head[TS_PACKET] == TS_SYNC:
            return size % TS_PACKET != 0 and GPS_TRAILER not in read_tail(file, size)
        boxes = list(mp4_boxes(file, 0, size)) if head[4:8] in (b"ftyp", b"moov") else []
        if any(box.kind == b"moof" for box in boxes) and size - boxes[-1].end > TRAILER_BYTES:
            return True  # A broken fragment hides all those after it.
        return any(end > size and kind in (b"mdat", b"moof") for kind, _, end in boxes)


def is_closing_index(path: Path, position: int) -> bool:
    """An HXVS camera file ends with an index, at which FFmpeg reports an error."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        is_camera_file = file.read(4) in (b"HXVS", b"HXVT")
        file.seek(position)
        return is_camera_file and b"HXFI" in file.read(PACKET_HEADER_ROOM)


def lacks_mp4_index(path: Path) -> bool:
    if not path.is_file():
        return False
    size = path.stat().st_size
    with path.open("rb") as file:
        ends = {box.kind: box.end for box in mp4_boxes(file, 0, size)}
    return b"ftyp" in ends and ends.get(b"moov", size + 1) > size
