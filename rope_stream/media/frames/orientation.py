"""Turning pixels the way that a display matrix asks. Files keep the matrix and are not turned."""

from rope_stream.image.levels import Array


class Orientation:
    def __init__(self, display_matrix: tuple[int, ...] | None) -> None:
        a, b, _, c, d, *_ = display_matrix or (1, 0, 0, 0, 1)
        self.is_transposed = abs(b) > abs(a)
        across, down = (c, b) if self.is_transposed else (a, d)
        self._steps = (-1 if down < 0 else 1), (-1 if across < 0 else 1)

    def turn(self, plane: Array) -> Array:
        upright = plane.swapaxes(0, 1) if self.is_transposed else plane
        return upright[:: self._steps[0], :: self._steps[1]]
