"""Reading a container's packets, and what can be told of one without decoding it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from av.container import InputContainer
from av.stream import Stream

from rope_stream.media.common.clip import Packet

START_CODE = re.compile(b"\0\0\1")
MAX_PADDING_BYTES = 8
"""Too few for a picture. A longer run of zeros is a frame that was wiped."""


class _Syntax(NamedTuple):
    """The shift and the mask give a NAL unit's type from its first byte."""

    shift: int
    mask: int
    idr_types: tuple[int, ...]
    pictureless_types: range
    """Messages, parameter sets, delimiters and filler."""


SYNTAXES = {
    "h264": _Syntax(0, 0x1F, (5,), range(6, 13)),
    "hevc": _Syntax(1, 0x3F, (19, 20), range(32, 41)),
}


def read_packets(container: InputContainer, *tracks: Stream) -> Iterator[Packet]:
    """Those of the tracks, or of all, that hold anything."""
    # PyAV 18 raises this at the end if a track appeared after the file was probed.
    with suppress(IndexError):
        for packet in container.demux(*tracks):
            if packet.size > MAX_PADDING_BYTES or (packet.size and not _is_padding(packet)):
                yield packet


def _find_syntax(packet: Packet) -> _Syntax | None:
    context = packet.stream.codec_context
    return None if context is None else SYNTAXES.get(context.codec.canonical_name)


def _is_padding(packet: Packet) -> bool:
    return _find_syntax(packet) is not None and not any(bytes(packet))


def _list_unit_types(packet: Packet, syntax: _Syntax) -> list[int]:
    data = bytes(packet)
    if (packet.stream.codec_context.extradata or b"").startswith(b"\1"):
        starts, position = [], 0
        while position < len(data):
            starts.append(position + 4)
            position += 4 + int.from_bytes(data[position : position + 4])
    else:
        starts = [found.end() for found in START_CODE.finditer(data)]
    return [data[start] >> syntax.shift & syntax.mask for start in starts if start < len(data)]


def is_self_contained(key_frame: Packet) -> bool:
    """Whether a whole picture can be decoded from this key frame on.

    With intra refresh the picture takes until the next key frame to fill. In an open group of
    pictures, the first frames need the group before.
    """
    if not (syntax := _find_syntax(key_frame)):
        return True
    return any(kind in syntax.idr_types for kind in _list_unit_types(key_frame, syntax))


def is_pictureless(packet: Packet) -> bool:
    """Some cameras send a message or filler on its own. A decoder calls that an error."""
    if not (syntax := _find_syntax(packet)):
        return False
    kinds = _list_unit_types(packet, syntax)
    return bool(kinds) and all(kind in syntax.pictureless_types for kind in kinds)
