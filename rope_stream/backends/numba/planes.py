"""Kernels that move between planes, levels and cells. See `backends.numpy.planes`."""

import math

from rope_stream.backends.constants import CUBIC_SHARPNESS
from rope_stream.backends.numba.blocks import blur_across
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import ONE, f32, i32, kernel, step
from rope_stream.backends.numba.runtime.lanes import LANES, Lanes, add_pairs, add_rows, fill, stack
from rope_stream.backends.numba.runtime.memory import (
    Row,
    load,
    repeat_edges,
    row_of,
    rows_of,
    store,
)
from rope_stream.image.levels import Array

Weights = tuple[float, float, float, float]


@step
def sum_boxes(sums: Row, plane: Array, y: int, box_height: int, box_width: int) -> None:
    """The sum of each box in the y-th row of them."""
    width, top = plane.shape[1], y * box_height
    for x in range(0, width, LANES):
        store(sums, x, load(row_of(plane, top), x))
    for n in range(top + 1, top + box_height):
        for x in range(0, width, LANES):
            store(sums, x, load(sums, x) + load(row_of(plane, n), x))
    for x in range(width, width + box_width, LANES):
        store(sums, x, fill(sums[width - 1]))
    width += box_width - 1
    while box_width > 1:
        box_width, width = box_width >> 1, width >> 1
        for x in range(0, width, LANES):
            store(sums, x, add_pairs(load(sums, 2 * x), load(sums, 2 * x + LANES)))


@kernel
def average_boxes(
    out: Array,
    plane: Array,
    scale: float,
    box_height: int,
    box_width: int,
    scratch: Array,
    band: Band,
) -> None:
    sums, to_mean = row_of(scratch, 0), scale / (box_height * box_width)
    for y in range(band[0], band[1]):
        sum_boxes(sums, plane, y, box_height, box_width)
        means = row_of(out, y)
        for x in range(0, out.shape[1], LANES):
            store(means, x, load(sums, x) * to_mean)
        repeat_edges(means, out.shape[1])


@kernel
def count_uneven(
    out: Array,
    plane: Array,
    tolerance: int,
    box_height: int,
    box_width: int,
    scratch: Array,
    band: Band,
) -> None:
    counts, squares, width = row_of(scratch, 0), box_width // 2, plane.shape[1]
    for y in range(band[0], band[1]):
        for x in range(0, out.shape[1] * squares, LANES):
            store(counts, x, fill(0))
        for top in range(y * box_height, (y + 1) * box_height, 2):
            upper, lower = row_of(plane, top), row_of(plane, top + 1)
            for x in range(width // 2):
                left = i32(upper[2 * x]) - i32(lower[2 * x])
                right = i32(upper[2 * x + 1]) - i32(lower[2 * x + 1])
                counts[x] += f32(abs(i32(left - right)) > i32(tolerance))
        for n in range(out.shape[1]):
            total = f32(0)
            for x in range(n * squares, (n + 1) * squares):
                total += counts[x]
            row_of(out, y)[n] = total


@step
def halve_across(out: Row, columns: Row, width: int) -> None:
    """Finish a row of the next coarser level, from columns that were summed 1-3-3-1."""
    repeat_edges(columns, width)
    for x in range(0, width, 2 * LANES):
        sums = add_pairs(blur_across(columns, x), blur_across(columns, x + LANES))
        store(out, x >> 1, sums * (1 / 64))
    repeat_edges(out, width + 1 >> 1)


@kernel
def downsample(out: Array, plane: Array, scratch: Array, band: Band) -> None:
    columns, width = row_of(scratch, 0), plane.shape[1]
    taps = stack(fill(1), fill(3), fill(3), fill(1))
    for y in range(band[0], band[1]):
        rows = rows_of(plane, 2 * y - 1)
        for x in range(0, width, LANES):
            store(columns, x, add_rows(taps * load(rows, x)))
        halve_across(row_of(out, y), columns, width)


@step
def cubic_weights(fraction: float) -> Weights:
    rest, sharpness = ONE - fraction, f32(CUBIC_SHARPNESS)
    before, after = -sharpness * fraction * rest * rest, -sharpness * fraction * fraction * rest
    second = fraction * fraction * (f32(3) - f32(2) * fraction) - before
    return before, ONE - before - second - after, second, after


@step
def interpolate_across(row: Row, left: int, width: int, weights: Weights, spare: Row) -> Lanes:
    if left < 0 or left >= width - 3:
        for x in range(LANES + 3):
            spare[x] = row[min(max(left + x, 0), width - 1)]
        row, left = spare, 0
    near = weights[0] * load(row, left) + weights[1] * load(row, left + 1)
    return near + weights[2] * load(row, left + 2) + weights[3] * load(row, left + 3)


@kernel
def warp_blocks(
    out: Array,
    plane: Array,
    down: Array,
    across: Array,
    block_height: int,
    block_width: int,
    scratch: Array,
    band: Band,
) -> None:
    width, spare = out.shape[1], row_of(scratch, 0)
    for block_y in range(band[0] // block_height, (band[1] - 1) // block_height + 1):
        first = max(block_y * block_height, band[0])
        end = min((block_y + 1) * block_height, band[1])
        for block_x in range(down.shape[1]):
            dy, dx = row_of(down, block_y)[block_x], row_of(across, block_y)[block_x]
            if dy == 0 and dx == 0:
                continue
            rise, run = math.floor(dy), math.floor(dx)
            vertical, horizontal = cubic_weights(dy - f32(rise)), cubic_weights(dx - f32(run))
            # A narrow block spills into the next, which either is still or is written later.
            for x in range(block_x * block_width, min((block_x + 1) * block_width, width), LANES):
                a = b = c = d = fill(0)
                for y in range(first - 3, end):
                    row = row_of(plane, y + rise + 2)
                    a, b, c = b, c, d
                    d = interpolate_across(row, x + run - 1, width, horizontal, spare)
                    if y >= first:
                        total = vertical[0] * a + vertical[1] * b + vertical[2] * c
                        store(row_of(out, y), x, total + vertical[3] * d)


@kernel
def copy_blocks(
    out: Array,
    plane: Array,
    chosen: Array,
    block_height: int,
    block_width: int,
    scratch: Array,
    band: Band,
) -> None:
    width = out.shape[1]
    for block_y in range(band[0] // block_height, (band[1] - 1) // block_height + 1):
        first = max(block_y * block_height, band[0])
        end = min((block_y + 1) * block_height, band[1])
        for block_x in range(chosen.shape[1]):
            if row_of(chosen, block_y)[block_x] != 0:
                for y in range(first, end):
                    new, row = row_of(plane, y), row_of(out, y)
                    for x in range(block_x * block_width, min((block_x + 1) * block_width, width)):
                        row[x] = new[x]
        for y in range(first, end):
            repeat_edges(row_of(out, y), width)


@kernel
def sample_cells(out: Array, cells: Array, points: Array, scratch: Array, band: Band) -> None:
    last_y, last_x = cells.shape[0] - 1, cells.shape[1] - 1
    for n in range(out.shape[1]):
        y, x = int(row_of(points, 0)[n] * f32(last_y)), int(row_of(points, 1)[n] * f32(last_x))
        upper, lower, right = row_of(cells, y), row_of(cells, y + 1), min(x + 1, last_x)
        row_of(out, 0)[n] = (upper[x] + upper[right] + lower[x] + lower[right]) * f32(0.25)
