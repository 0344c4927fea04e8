"""Setting a stream's own pixel aspect, for which PyAV has no attribute.

Matroska, NUT and Y4M take the aspect from the stream and ignore the encoder's.
"""

import ctypes
from fractions import Fraction

import av
from av.stream import Stream

from rope_stream.media.common.pyav import as_fraction

KNOWN_LIBAVFORMAT = (61, 62, 63)


class _AVStream(ctypes.Structure):
    """The start of FFmpeg's public struct."""

    _fields_ = (
        ("av_class", ctypes.c_void_p),
        ("index", ctypes.c_int),
        ("id", ctypes.c_int),
        ("codecpar", ctypes.c_void_p),
        ("priv_data", ctypes.c_void_p),
        ("time_base", ctypes.c_int * 2),
        ("start_duration_and_frames", ctypes.c_int64 * 3),
        ("disposition", ctypes.c_int),
        ("discard", ctypes.c_int),
        ("sample_aspect_ratio", ctypes.c_int * 2),
    )


def set_stream_aspect(stream: av.VideoStream, aspect: Fraction) -> bool:
    """Whether it could be set. Nothing is written unless the fields around it read as expected."""
    time_base = as_fraction(stream.time_base)
    if av.library_versions["libavformat"][0] not in KNOWN_LIBAVFORMAT or not time_base:
        return False
    # In PyAV's object, the pointer to FFmpeg's struct stands just before that to the container.
    count = Stream.__basicsize__ // ctypes.sizeof(ctypes.c_void_p)
    pointers = list((ctypes.c_void_p * count).from_address(id(stream)))
    if id(stream.container) not in pointers:
        return False
    native = _AVStream.from_address(pointers[pointers.index(id(stream.container)) - 1])
    found = native.index, tuple(native.time_base), native.disposition
    if found != (stream.index, time_base.as_integer_ratio(), stream.disposition):
        return False
    native.sample_aspect_ratio[:] = aspect.as_integer_ratio()
    return True
