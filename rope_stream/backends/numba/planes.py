"""Kernels that move between planes, levels and cells. See `backends.numpy.planes`."""

import math

import numpy as np

from rope_stream.backends.constants import CUBIC_SHARPNESS
from rope_stream.backends.numba.rows import QUARTER
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import ONE, ZERO, f32, i32, kernel, step
from rope_stream.backends.numba.runtime.launcher import Samples
from rope_stream.backends.numba.runtime.vectors import WIDTH, filter_four_taps
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX


@kernel
def average_boxes(
    out: Array,
    samples: Samples,
    shift: int,
    box_height: int,
    box_width: int,
    scratch: Array,
    band: Band,
) -> None:
    plane, width = samples
    columns = scratch[0].view(np.int32)
    area = box_height * box_width
    for y in range(band[0], band[1]):
        for x in range(width):
            columns[x] = 0
        for n in range(box_height):
            row = plane[min(y * box_height + n, len(plane) - 1)]
            for x in range(width):
                columns[x] += row[x]
        for x in range(width, out.shape[1] * box_width):
            columns[x] = columns[width - 1]
        means = out[y]
        if box_width == 1:
            for x in range(len(means)):
                means[x] = f32(columns[x]) * f32((1 << shift) / area)
        elif box_width == 2:
            for x in range(len(means)):
                means[x] = f32(i32(columns[2 * x] + columns[2 * x + 1])) * f32((1 << shift) / area)
        elif box_width == 4:
            for x in range(len(means)):
                pair = columns[4 * x] + columns[4 * x + 1]
                four = i32(pair + columns[4 * x + 2] + columns[4 * x + 3])
                means[x] = f32(four) * f32((1 << shift) / area)
        else:
            for x in range(len(means)):
                box, total = columns[x * box_width :], 0
                for n in range(box_width):
                    total += box[n]
                means[x] = (total << shift) / area


@kernel
def count_uneven(
    out: Array,
    samples: Samples,
    tolerance: int,
    box_height: int,
    box_width: int,
    scratch: Array,
    band: Band,
) -> None:
    plane, width = samples
    counts, squares = scratch[0].view(np.int32), box_width // 2
    for y in range(band[0], band[1]):
        for x in range(out.shape[1] * squares):
            counts[x] = 0
        for top in range(y * box_height, min((y + 1) * box_height, len(plane) - 1), 2):
            upper, lower = plane[top], plane[top + 1]
            for x in range(width // 2):
                left, right = (
                    i32(upper[2 * x]) - i32(lower[2 * x]),
                    i32(upper[2 * x + 1]) - i32(lower[2 * x + 1]),
                )
                counts[x] += abs(i32(left - right)) > i32(tolerance)
        for x in range(out.shape[1]):
            box, total = counts[x * squares :], 0
            for n in range(squares):
                total += box[n]
            out[y, x] = total


@kernel
def subtract_mean(
    out: Array, samples: Samples, row_terms: Array, mean: Array, scratch: Array, band: Band
) -> None:
    plane, width = samples
    for y in range(band[0], band[1]):
        residual, row, old = out[y], plane[y], mean[y]
        scale, offset = row_terms[y, 0], row_terms[y, 1]
        for x in range(width):
            residual[x] = f32(row[x]) * scale + offset - old[x]


@kernel
def downsample(out: Array, plane: Array, scratch: Array, band: Band) -> None:
    (height, width), columns = plane.shape, scratch[0]
    for y in range(band[0], band[1]):
        first, second = plane[max(2 * y - 1, 0)], plane[2 * y]
        third, fourth = plane[min(2 * y + 1, height - 1)], plane[min(2 * y + 2, height - 1)]
        for x in range(width):
            columns[x + 1] = first[x] + fourth[x] + f32(3) * (second[x] + third[x])
        columns[0], columns[width + 1], columns[width + 2] = (
            columns[1],
            columns[width],
            columns[width],
        )
        row = out[y]
        for x in range(len(row)):
            inner = columns[2 * x + 1] + columns[2 * x + 2]
            row[x] = (columns[2 * x] + columns[2 * x + 3] + f32(3) * inner) * f32(1 / 64)


@step
def cubic_weights(fraction: float) -> tuple[float, float, float, float]:
    rest, sharpness = ONE - fraction, f32(CUBIC_SHARPNESS)
    before, after = -sharpness * fraction * rest * rest, -sharpness * fraction * fraction * rest
    second = fraction * fraction * (f32(3) - f32(2) * fraction) - before
    return before, ONE - before - second - after, second, after


@kernel
def warp(
    out: Array,
    plane: Array,
    down: Array,
    across: Array,
    block_height: int,
    block_width: int,
    scratch: Array,
    band: Band,
) -> None:
    (height, width), columns = out.shape, scratch[0]
    for block_y in range(band[0] // block_height, (band[1] - 1) // block_height + 1):
        first = max(block_y * block_height, band[0])
        end = min((block_y + 1) * block_height, band[1])
        # Most blocks of a fixed camera stay, and this also draws the rows into the cache.
        for y in range(first, end):
            row, old = out[y], plane[y]
            for x in range(width):
                row[x] = old[x]
        for block_x in range((width - 1) // block_width + 1):
            dy, dx, start = down[block_y, block_x], across[block_y, block_x], block_x * block_width
            if dy == dx == 0:
                continue
            rise, run, count = math.floor(dy), math.floor(dx), min(block_width, width - start)
            vertical, horizontal = cubic_weights(dy - f32(rise)), cubic_weights(dx - f32(run))
            left = start + run - 1
            is_inside = first + rise >= 1 and end + rise + 2 <= height
            if is_inside and count % WIDTH == 0 and 0 <= left <= width - count - WIDTH:
                # All rows are filtered down first. Reading values just written would stall the CPU.
                for y in range(first, end):
                    for x in range(0, count + WIDTH, WIDTH):
                        corner = (y + rise - 1) * width + left + x
                        target = (y - first) * (count + WIDTH) + x
                        filter_four_taps(scratch, target, plane, corner, width, vertical)
                for y in range(first, end):
                    for x in range(0, count, WIDTH):
                        source = (y - first) * (count + WIDTH) + x
                        filter_four_taps(out, y * width + start + x, scratch, source, 1, horizontal)
                continue
            for y in range(first, end):
                for x in range(count + 3):
                    column, total = min(max(left + x, 0), width - 1), ZERO
                    for n in range(4):
                        total += (
                            vertical[n] * plane[min(max(y + rise - 1 + n, 0), height - 1), column]
                        )
                    columns[x] = total
                for x in range(count):
                    total = ZERO
                    for n in range(4):
                        total += horizontal[n] * columns[x + n]
                    out[y, start + x] = total


@kernel
def sample_cells(out: Array, cells: Array, points: Array, scratch: Array, band: Band) -> None:
    last_y, last_x = cells.shape[0] - 1, cells.shape[1] - 1
    for n in range(out.shape[1]):
        y, x = int(points[0, n] * f32(last_y)), int(points[1, n] * f32(last_x))
        below, right = min(y + 1, last_y), min(x + 1, last_x)
        out[0, n] = (
            cells[y, x] + cells[y, right] + cells[below, x] + cells[below, right]
        ) * QUARTER


@kernel
def store_u16(
    out: Array, plane: Array, scale: float, offset: float, scratch: Array, band: Band
) -> None:
    rounded = offset + f32(0.5)
    for y in range(band[0], band[1]):
        codes, row = out[y], plane[y]
        for x in range(len(row)):
            codes[x] = i32(min(max(row[x] * scale + rounded, ZERO), f32(U16_MAX)))
