"""A chunk on disk: its encoded packets as they are, and at the end what was found on the way.

It is no container, since each of those rounds or drops something that the output's may need. A file
that was cut off still gives the packets that it has.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from rope_stream.media.common.clip import Packet

HEADER, PACKET, ALPHA, NOTES = range(4)
_RECORD = struct.Struct("<BIIqqq?")
"""Its kind, length and checksum, and a packet's pts, dts, duration and key-frame flag."""
_ALPHA_DATA: Any = "matroska_block_additional"
NO_DTS = -(1 << 63)


@dataclass(frozen=True)
class ChunkNotes:
    frames: int
    backend: str
    backend_reason: str
    notices: list[str]
    damage: list[list[float]]
    unchanged: dict[str, int]
    curves: dict[str, Any] | None


class ChunkWriter:
    def __init__(self, file: BinaryIO, codec_header: bytes) -> None:
        self._file = file
        self._write(HEADER, codec_header)

    def add(self, packet: Packet) -> None:
        if packet.has_sidedata(_ALPHA_DATA):
            self._write(ALPHA, bytes(packet.get_sidedata(_ALPHA_DATA)))
        dts = NO_DTS if packet.dts is None else packet.dts
        self._write(
            PACKET, bytes(packet), (packet.pts, dts, packet.duration or 0, packet.is_keyframe)
        )

    def finish(self, notes: ChunkNotes) -> None:
        self._write(NOTES, json.dumps(asdict(notes)).encode())
        os.fsync(self._file.fileno())

    def _write(self, kind: int, data: bytes, times: tuple[int, ...] = (0, 0, 0, 0)) -> None:
        self._file.write(_RECORD.pack(kind, len(data), _checksum(data, times), *times) + data)
        self._file.flush()


def _checksum(data: bytes, times: tuple[int, ...]) -> int:
    return zlib.crc32(data, zlib.crc32(struct.pack("<4q", *times)))


def _read_records(path: Path) -> Iterator[tuple[int, bytes, list[int]]]:
    """Up to the first that is cut off or damaged."""
    size = path.stat().st_size
    with path.open("rb") as file:
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            kind, length, checksum, *times = _RECORD.unpack(head)
            if _checksum(data := file.read(min(length, size)), tuple(times)) != checksum:
                return
            yield kind, data, times


def read_notes(path: Path) -> ChunkNotes | None:
    """None unless the chunk is whole."""
    try:
        found = (data for kind, data, _ in _read_records(path) if kind == NOTES)
        return next((ChunkNotes(**json.loads(data)) for data in found), None)
    except (OSError, ValueError, TypeError):
        return None


def read_stored_packets(
    path: Path, time_base: Fraction, codec_header: bytes | None
) -> Iterator[Packet]:
    """If the chunk's own header differs from `codec_header`, its key frames carry it."""
    own_header = alpha = b""
    for kind, data, (pts, dts, duration, is_key_frame) in _read_records(path):
        if kind == HEADER and codec_header not in (None, data):
            own_header = data
        elif kind == ALPHA:
            alpha = data
        elif kind == PACKET:
            if is_key_frame:
                data = own_header + data
            packet: Packet = av.Packet(len(data))
            packet.update(data)
            packet.time_base, packet.pts, packet.dts = (
                time_base,
                pts,
                None if dts == NO_DTS else dts,
            )
            packet.duration, packet.is_keyframe = duration, is_key_frame
            if alpha:
                side_data = PacketSideData(
                    packet_sidedata_type_from_literal(_ALPHA_DATA), len(alpha)
                )  # type: ignore[call-arg]
                side_data.update(alpha)
                packet.set_sidedata(side_data)
                alpha = b""
            yield packet
