"""Finding letterbox and pillarbox bars, which are not part of the scene."""

from dataclasses import dataclass

import numpy as np

from rope_stream.backends.sampling import line_step
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Encoding, Picture


@dataclass(frozen=True)
class BarTuning:
    black_level: float = 0.6
    """A row or column whose mean level is below this can be part of a bar."""
    ringing: int = 4
    """Pixels over which a codec smears the edge of a bar."""
    widest: float = 0.42
    """The largest fraction of the picture that one bar covers."""
    lit_fraction: float = 0.6
    """Of the line inside a bar. A night sky shades into black; a bar ends on a straight line."""
    lit_level: float = 1.2
    """A bar is held until a line well inside it has this mean level. See `black_level`."""
    lasting_s: float = 0.5
    """Within a shot, new bars must be seen for this long."""


TUNING = BarTuning()


def _are_below(lines: Array, level: float, encoding: Encoding) -> Array:
    # Capped, so that a caption in the bar does not end it.
    below: Array = np.minimum(encoding.to_signal(lines), 2).sum(axis=-1) < level * lines.shape[1]
    return below


def _thickness(lines: Array, encoding: Encoding) -> int:
    """How many of the first lines form a bar."""
    lines, black = lines[: int(len(lines) * TUNING.widest)], TUNING.black_level
    if len(lines) <= TUNING.ringing or not _are_below(lines[:2], black, encoding).all():
        return 0
    thickness = int(_are_below(lines, black, encoding).argmin())
    inside = encoding.to_signal(lines[min(thickness + TUNING.ringing, len(lines) - 1)])
    return thickness if (inside > 1).mean() > TUNING.lit_fraction else 0


def _inner_range(lines: Array, encoding: Encoding, chroma_bits: int) -> tuple[int, int]:
    edges = lines[:: max(len(lines) - 1, 1)]
    nearly_black = encoding.black + 2 * encoding.u16_per_level
    if not edges.size or int(edges.sum()) << encoding.shift > nearly_black * edges.size:
        return 0, len(lines)
    before = _thickness(lines, encoding)
    after = _thickness(lines[::-1], encoding) if before else 0
    if max(before, after) > 2 * min(before, after) + 2 * TUNING.ringing or not after:
        return 0, len(lines)
    start, end = before >> chroma_bits << chroma_bits, len(lines) - after
    return start, min(end + -end % (1 << chroma_bits), len(lines))


def _between(lines: Array, start: int, end: int, size: int) -> Array:
    """The samples of each line that lie in that part of its length."""
    step = line_step(size)
    return lines[:, -(-start // step) : -(-end // step)]


def detect_active_area(picture: Picture, rows: Array, columns: Array) -> Area:
    """The area inside any black bars, which come in opposite pairs of about the same size.

    `rows` and `columns` are the survey's lines.
    """
    (down, across), (height, width) = picture.subsampling, picture.luma.shape
    top, bottom = _inner_range(rows, picture.encoding, down)
    left, right = _inner_range(_between(columns, top, bottom, height), picture.encoding, across)
    if left and not top:  # Wide side bars can hide the edge of the bars above and below.
        top, bottom = _inner_range(_between(rows, left, right, width), picture.encoding, down)
    return Area(top, bottom, left, right)


class Letterbox:
    """Bars that were found once are held for as long as they stay black.

    Their edge is hard to see against a dark scene, so it is not found in every frame.
    """

    def __init__(self, whole: Area) -> None:
        self._whole, self.area, self._new_bars_s = whole, whole, 0.0

    @property
    def is_watching(self) -> bool:
        """Whether every frame must be looked at. Else it is enough to do so now and then."""
        return self.area != self._whole or self._new_bars_s > 0

    def update(
        self, picture: Picture, lines: tuple[Array, Array], elapsed_s: float, *, is_cut: bool
    ) -> bool:
        """Returns whether the area changed."""
        held, found = self.area, detect_active_area(picture, *lines)
        growth = np.subtract(found, held) * (1, -1, 1, -1)
        are_new = growth.min() >= -2 * TUNING.ringing and growth.max() > 2 * TUNING.ringing
        self._new_bars_s = self._new_bars_s + elapsed_s if are_new else 0.0
        is_lasting = self._new_bars_s >= TUNING.lasting_s
        if found != held and (is_cut or is_lasting or self._is_lit(lines, picture.encoding)):
            self.area = found
        return self.area != held

    def _is_lit(self, lines: tuple[Array, Array], encoding: Encoding) -> bool:
        (top, bottom, left, right), margin = self.area, 2 * TUNING.ringing
        bars = (
            part
            for own, start, end in zip(lines, (top, left), (bottom, right), strict=True)
            for part in (own[: max(start - margin, start // 2)], own[end + margin :])
        )
        return not all(_are_below(bar, TUNING.lit_level, encoding).all() for bar in bars)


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
