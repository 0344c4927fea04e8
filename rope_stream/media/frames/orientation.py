"""Turning pixels the way that a display matrix asks. Files keep the matrix and are not turned."""

from rope_stream.image.levels import Array

Extent = tuple[float, float]
"""From where to where along one side of a picture, as fractions of it."""


class Orientation:
    def __init__(self, display_matrix: tuple[int, ...] | None) -> None:
        a, b, _, c, d, *_ = display_matrix or (1, 0, 0, 0, 1)
        self.is_transposed = abs(b) > abs(a)
        across, down = (c, b) if self.is_transposed else (a, d)
        self._steps = (-1 if down < 0 else 1), (-1 if across < 0 else 1)

    def turn(self, plane: Array) -> Array:
        upright = plane.swapaxes(0, 1) if self.is_transposed else plane
        return upright[:: self._steps[0], :: self._steps[1]]

    def to_upright(self, rows: Extent, columns: Extent) -> list[Extent]:
        return self._mirror(*((columns, rows) if self.is_transposed else (rows, columns)))

    def to_stored(self, rows: Extent, columns: Extent) -> list[Extent]:
        return self._mirror(rows, columns)[:: -1 if self.is_transposed else 1]

    def _mirror(self, *spans: Extent) -> list[Extent]:
        return [
            (start, end) if step > 0 else (1 - end, 1 - start)
            for (start, end), step in zip(spans, self._steps, strict=True)
        ]
