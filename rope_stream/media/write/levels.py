"""H.264 as phones and chats take it: Main profile, no B-frames, and no higher level than needed."""

import math
from fractions import Fraction
from typing import NamedTuple

from rope_stream.media.frames.formats import Layout


class Level(NamedTuple):
    """A row of Table A-1 in ITU-T H.264."""

    name: str
    blocks_per_s: int
    blocks: int
    bitrate: int


LEVELS = (
    Level("3.0", 40_500, 1620, 10_000_000),
    Level("3.1", 108_000, 3600, 14_000_000),
    Level("3.2", 216_000, 5120, 20_000_000),
    Level("4.0", 245_760, 8192, 20_000_000),
    Level("4.2", 522_240, 8704, 50_000_000),
    Level("5.0", 589_824, 22_080, 135_000_000),
    Level("5.1", 983_040, 36_864, 240_000_000),
    Level("5.2", 2_073_600, 36_864, 240_000_000),
)
"""Every player takes 3.0, and the levels below it allow too few bits for a noisy picture."""


def choose_level(layout: Layout, rate: Fraction, bitrate: int) -> Level:
    sides = math.ceil(layout.width / 16), math.ceil(layout.height / 16)
    blocks = math.prod(sides)
    for level in LEVELS:
        holds_picture = blocks <= level.blocks and max(sides) ** 2 <= 8 * level.blocks
        if (
            holds_picture
            and blocks * round(rate) <= level.blocks_per_s
            and bitrate <= level.bitrate
        ):
            return level
    return LEVELS[-1]


def restrict_for_sharing(
    options: dict[str, str], encoder: str, layout: Layout, rate: Fraction, bitrate: int
) -> dict[str, str]:
    """`bitrate` is one that the user asked for, or 0."""
    options = options | {"profile": "main", "bf": "0"}
    if encoder != "libx264":  # The others spell levels each in their own way.
        return options
    level = choose_level(layout, rate, bitrate)
    for key in options.keys() & {"b", "maxrate", "bufsize"}:
        options[key] = str(min(int(options[key]), level.bitrate))
    return options | {"level": level.name}
