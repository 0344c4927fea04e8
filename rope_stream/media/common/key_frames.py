"""Whether a whole picture can be decoded from a key frame on.

With intra refresh the picture takes until the next key frame to fill. In an open group of
pictures, the first frames need the group before.
"""

import re
from collections.abc import Iterator

from rope_stream.media.common.clip import Packet

START_CODE = re.compile(b"\0\0\1")
IDR_TYPES = {"h264": (0, 0x1F, (5,)), "hevc": (1, 0x3F, (19, 20))}
"""The shift and the mask that give a NAL unit's type from its first byte, and IDR's types."""


def _find_units(data: bytes, *, has_lengths: bool) -> Iterator[int]:
    if not has_lengths:
        yield from (found.end() for found in START_CODE.finditer(data))
        return
    position = 0
    while position < len(data):
        yield position + 4
        position += 4 + int.from_bytes(data[position : position + 4])


def is_self_contained(key_frame: Packet) -> bool:
    context, data = key_frame.stream.codec_context, bytes(key_frame)
    if context.codec.canonical_name not in IDR_TYPES:
        return True
    shift, mask, types = IDR_TYPES[context.codec.canonical_name]
    units = _find_units(data, has_lengths=(context.extradata or b"").startswith(b"\1"))
    return any(data[start] >> shift & mask in types for start in units if start < len(data))
