"""Moving between planes, pyramid levels and grids of cells. Edges are always repeated."""

import cv2
import numpy as np

from rope_stream.backends.constants import CELL, CUBIC_SHARPNESS
from rope_stream.backends.filters import NEAR, block_means, blur, spread_blocks
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX

HALVING = np.array([1, 3, 3, 1], np.float32) / 8


def pad_to(plane: Array, height: int, width: int) -> Array:
    missing = [
        (0, max(size - own, 0)) for size, own in zip((height, width), plane.shape, strict=True)
    ]
    return np.pad(plane, missing, mode="edge")[:height, :width]


def upsample(coarse: Array, like: Array) -> Array:
    """Bilinear, to the next finer level."""
    return cv2.resize(coarse, None, fx=2, fy=2)[: like.shape[0], : like.shape[1]]


def pad_to_cells(level: Array, coarser: Array) -> tuple[Array, Array]:
    """A level made up to whole cells, and the next coarser one to match."""
    height, width = (size + -size % CELL for size in level.shape)
    return pad_to(level, height, width), pad_to(coarser, height // 2, width // 2)


def whole_cells_of_band(level: Array, coarser: Array) -> Array:
    level, coarser = pad_to_cells(level, coarser)
    band: Array = level - upsample(coarser, level)
    return band


def cell_means(plane: Array) -> Array:
    return block_means(plane, CELL)


def blur_cells(cells: Array) -> Array:
    return blur(cells, NEAR)


def spread_cells(cells: Array, like: Array) -> Array:
    return cells.repeat(CELL, axis=0).repeat(CELL, axis=1)[: like.shape[0], : like.shape[1]]


def stretch(grid: Array, like: Array) -> Array:
    """The nearest item of a grid that covers the same picture, for each item of `like`."""
    rows, columns = (
        (2 * np.arange(size) + 1) * ((own << 15) // size) >> 16
        for size, own in zip(like.shape, grid.shape, strict=True)
    )
    stretched: Array = grid.take(rows, axis=0).take(columns, axis=1)
    return stretched


def store(out: Array, values: Array) -> None:
    """For 16-bit planes, rounded down and clipped."""
    out[...] = values.clip(0, U16_MAX) if out.dtype == np.uint16 else values


def average_boxes(out: Array, plane: Array, scale: float, box_height: int, box_width: int) -> None:
    """Scaled means of boxes whose sides are powers of two.

    With a power of two as the scale they are exact, so all back ends find one motion.
    """
    height, width = out.shape
    padded = pad_to(plane, height * box_height, width * box_width)
    rows = padded.reshape(height, box_height, -1).sum(axis=1, dtype=np.int64)
    store(out, rows.reshape(height, width, -1).sum(axis=2) * (scale / (box_height * box_width)))


def count_uneven(out: Array, plane: Array, tolerance: int, box_height: int, box_width: int) -> None:
    """How many 2×2 squares of each box are neither flat nor crossed by one straight step."""
    height, width = out.shape
    padded = pad_to(plane, height * box_height, width * box_width).astype(np.int32)
    steps = padded[::2] - padded[1::2]
    uneven = np.abs(steps[:, ::2] - steps[:, 1::2]) > tolerance
    out[...] = uneven.reshape(height, box_height // 2, width, box_width // 2).sum(axis=(1, 3))


def downsample(out: Array, plane: Array) -> None:
    """The next coarser level of the pyramid."""
    edges = cv2.BORDER_REPLICATE
    out[...] = cv2.sepFilter2D(plane, -1, HALVING, HALVING, anchor=(1, 1), borderType=edges)[
        ::2, ::2
    ]


def cubic_weights(fraction: Array) -> list[Array]:
    """Keys' interpolation weights for the samples at -1, 0, 1 and 2."""
    rest, sharpness = 1 - fraction, np.float32(CUBIC_SHARPNESS)
    before, after = -sharpness * fraction * rest * rest, -sharpness * fraction * fraction * rest
    second = fraction * fraction * (3 - 2 * fraction) - before
    return [before, 1 - before - second - after, second, after]


def warp_blocks(
    out: Array, plane: Array, down: Array, across: Array, block_height: int, block_width: int
) -> None:
    """Fill each block from where its motion vector points in `plane`.

    A back end may leave anything in a block whose vector is zero.
    """
    height, width = out.shape
    dy, dx = (spread_blocks(part, block_height, block_width, out) for part in (down, across))
    top = np.arange(height)[:, None] + np.floor(dy).astype(np.intp) - 1
    left = np.arange(width) + np.floor(dx).astype(np.intp) - 1
    starts = [(top + n).clip(0, height - 1) * width for n in range(4)]
    row_weights = cubic_weights(dy - np.floor(dy))
    out[...] = 0
    for n, weight in enumerate(cubic_weights(dx - np.floor(dx))):
        columns = (left + n).clip(0, width - 1)
        taps = zip(row_weights, starts, strict=True)
        out += weight * sum(w * plane.take(start + columns) for w, start in taps)


def copy_blocks(
    out: Array, plane: Array, chosen: Array, block_height: int, block_width: int
) -> None:
    np.copyto(out, plane, where=spread_blocks(chosen, block_height, block_width, out) != 0)


def sample_cells(out: Array, cells: Array, points: Array) -> None:
    """The mean of 2×2 cells at each point. `points` has a row of y and a row of x, from 0 to 1."""
    y, x = (
        (part * np.float32(size - 1)).astype(np.intp)
        for part, size in zip(points, cells.shape, strict=True)
    )
    below, right = np.minimum(y + 1, len(cells) - 1), np.minimum(x + 1, cells.shape[1] - 1)
    out[0] = (cells[y, x] + cells[y, right] + cells[below, x] + cells[below, right]) / 4
