"""Walking the boxes of MP4 and the elements of Matroska, for what PyAV does not report."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple


class Element(NamedTuple):
    kind: bytes
    start: int
    """Of its contents."""
    end: int


def mp4_boxes(file: BinaryIO, start: int, end: int) -> Iterator[Element]:
    while start + 8 <= end:
        file.seek(start)
        length, kind, long_length = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        header = 16 if length == 1 else 8
        length = {0: end - start, 1: long_length}.get(length, length)
        if length < 8 or not kind.rstrip().isalnum():
            return
        yield Element(kind, start + header, start + length)
        start += length


def _read_variable_length(file: BinaryIO) -> bytes:
    first = file.read(1) or b"\0"
    width = min(9 - first[0].bit_length(), 8)
    return (first + file.read(width - 1)).ljust(width, b"\0")


def matroska_elements(file: BinaryIO, start: int, end: int) -> Iterator[Element]:
    """An element that was written live, and does not say its length, runs to `end`."""
    while start < end:
        file.seek(start)
        kind, field = _read_variable_length(file), _read_variable_length(file)
        unknown = (1 << 7 * len(field)) - 1
        length, contents = int.from_bytes(field) & unknown, start + len(kind) + len(field)
        start = end if length == unknown else contents + length
        yield Element(kind, contents, start)
