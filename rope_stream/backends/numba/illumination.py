"""The solver for illumination on the thumbnail. See `backends.numpy.measure`."""

from rope_stream.backends.numba.runtime.jit import ONE, ZERO, kernel
from rope_stream.image.levels import Array


@kernel
def smooth_columns(plane: Array, ties: Array, scratch: Array) -> None:
    """Solves in place, and uses up `ties`."""
    height, width = plane.shape
    slack, pull = scratch[0], scratch[1]
    for x in range(width):
        slack[x] = pull[x] = ZERO
    for y in range(height):
        row, tie_row = plane[y], ties[y]
        for x in range(width):
            stiffness, held = tie_row[x], ONE + slack[x]
            inverse = ONE / (held + stiffness)
            solved, carried = (row[x] + pull[x]) * inverse, stiffness * inverse
            row[x], tie_row[x] = solved, carried
            slack[x], pull[x] = held * carried, stiffness * solved
    for y in range(height - 2, -1, -1):
        row, below, tie_row = plane[y], plane[y + 1], ties[y]
        for x in range(width):
            row[x] += tie_row[x] * below[x]
