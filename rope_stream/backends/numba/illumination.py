"""The solver for illumination on the thumbnail. See `backends.numpy.measure`."""

from rope_stream.backends.numba.runtime.jit import ONE, ZERO, kernel
from rope_stream.backends.numba.runtime.memory import row_of
from rope_stream.image.levels import Array


@kernel
def smooth_columns(plane: Array, edge_weights: Array, scratch: Array) -> None:
    """Solve down every column in place. `edge_weights` is overwritten."""
    height, width = plane.shape
    surplus, pull = row_of(scratch, 0), row_of(scratch, 1)
    for x in range(width):
        surplus[x] = pull[x] = ZERO
    for y in range(height):
        row, weight_row = row_of(plane, y), row_of(edge_weights, y)
        for x in range(width):
            stiffness, held = weight_row[x], ONE + surplus[x]
            inverse = ONE / (held + stiffness)
            solved, carried = (row[x] + pull[x]) * inverse, stiffness * inverse
            row[x], weight_row[x] = solved, carried
            surplus[x], pull[x] = held * carried, stiffness * solved
    for y in range(height - 2, -1, -1):
        row, below, weight_row = row_of(plane, y), row_of(plane, y + 1), row_of(edge_weights, y)
        for x in range(width):
            row[x] += weight_row[x] * below[x]
