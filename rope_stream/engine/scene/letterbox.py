"""Finding letterbox and pillarbox bars, which are not part of the scene."""

import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture, to_host

SAMPLES = 48
BLACK_LEVEL = 0.6
"""A row or column whose mean level is below this can be part of a bar."""
RINGING = 4
"""Pixels over which a codec smears the edge of a bar."""
WIDEST_FRACTION = 0.42


def _thickness(lines: Array, picture: Picture) -> int:
    """How many of the first lines form a bar."""

    def levels(samples: Array) -> Array:
        u16 = samples * np.float32(1 << picture.encoding.shift) - picture.encoding.black
        return u16 / picture.encoding.u16_per_level

    def are_black(samples: Array) -> Array:
        # Capped, so that a caption in the bar does not end it.
        black: Array = np.minimum(levels(samples), 2).mean(axis=-1) < BLACK_LEVEL
        return black

    lines = to_host(
        lines[: int(len(lines) * WIDEST_FRACTION), :: max(lines.shape[1] // SAMPLES, 1)]
    )
    if len(lines) <= RINGING or not are_black(lines[:2]).all():
        return 0
    thickness = int(are_black(lines).argmin())
    # A night sky shades into black; a bar ends on a straight line.
    inside = lines[min(thickness + RINGING, len(lines) - 1)]
    return thickness if (levels(inside) > 1).mean() > 0.6 else 0


def _inner_range(lines: Array, picture: Picture, chroma_bits: int) -> tuple[int, int]:
    nearly_black = picture.encoding.black + 2 * picture.encoding.u16_per_level
    edges = lines[:: max(len(lines) - 1, 1), :: max(lines.shape[1] // SAMPLES, 1)]
    if int(to_host(edges).sum()) << picture.encoding.shift > nearly_black * edges.size:
        return 0, len(lines)
    before = _thickness(lines, picture)
    after = _thickness(lines[::-1], picture) if before else 0
    if max(before, after) > 2 * min(before, after) + 2 * RINGING or not after:
        return 0, len(lines)
    start, end = before >> chroma_bits << chroma_bits, len(lines) - after
    return start, min(end + -end % (1 << chroma_bits), len(lines))


def detect_active_area(picture: Picture) -> Area:
    """The area inside any black bars. Bars come in opposite pairs of about the same size."""
    down, across = picture.subsampling
    top, bottom = _inner_range(picture.luma, picture, down)
    left, right = _inner_range(picture.luma[top:bottom].T, picture, across)
    if top or not left:
        return Area(top, bottom, left, right)
    # Wide side bars can hide the edge of the bars above and below.
    return Area(*_inner_range(picture.luma[:, left:right], picture, down), left, right)


def copy_letterbox(source: Picture, scene: Area, result: Picture) -> None:
    _, height, _, width = source.area
    for bar in (
        Area(0, scene.top, 0, width),
        Area(scene.bottom, height, 0, width),
        Area(0, height, 0, scene.left),
        Area(0, height, scene.right, width),
    ):
        if bar.top < bar.bottom and bar.left < bar.right:
            result.crop(bar).copy_from(source.crop(bar))
