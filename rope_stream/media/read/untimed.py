"""Video with no usable frame times of its own, and the rate that it is played at."""

from fractions import Fraction

import av
from av.container import InputContainer
from av.format import Flags

from rope_stream.media.common.clip import Packet
from rope_stream.media.common.pyav import as_fraction

DEFAULT_RATE = Fraction(25)
MAX_DECLARED_RATE = 240
"""Frames a second. A header that says more holds a clock's resolution, not a frame rate."""
PICTURE_FORMATS = ("_pipe", "image2", "mjpeg", "mpjpeg")
"""Name endings of formats that are only pictures in a row. FFmpeg times them at 25 fps."""
SELF_TIMED_FORMATS = ("mpegvideo", "m4v")
"""Raw streams whose picture headers do hold times. They are retimed only on request."""


def exact_rate(fps: float) -> Fraction:
    return Fraction(fps).limit_denominator(1001)


def is_untimed(container: InputContainer, opening: list[Packet], fps: float | None) -> bool:
    """`opening` is the first video packets, up to the first whose timestamps differ."""
    format = container.format
    if format.name in SELF_TIMED_FORMATS:
        return fps is not None
    if Flags.no_timestamps in Flags(format.flags) or format.name.endswith(PICTURE_FORMATS):
        return True
    return len(opening) > 1 and have_one_timestamp(opening)


def have_one_timestamp(packets: list[Packet]) -> bool:
    return len({packet.dts if packet.pts is None else packet.pts for packet in packets}) == 1


def assume_rate(video: av.VideoStream) -> tuple[Fraction, str]:
    """The rate in the codec's own header or else the default, and a notice that names it."""
    declared = as_fraction(video.codec_context.framerate)
    rate, reason = DEFAULT_RATE, "are assumed"
    if declared and 0 < declared <= MAX_DECLARED_RATE:
        rate, reason = declared, "are assumed, as its header says"
    return rate, (
        f"The video has no frame times, so {float(rate):.5g} frames a second {reason}; "
        "--fps sets another rate."
    )
