"""Kernels for the running mean over time. See `backends.numpy.denoise`."""

import numpy as np

from rope_stream.backends.constants import (
    BLOCK,
    DRIFT,
    ENERGY_ALLOWED,
    ENERGY_WEIGHT,
    SHIFT_ALLOWED,
    SHIFT_WEIGHT,
)
from rope_stream.backends.debanding import CELL
from rope_stream.backends.numba.cores import Band
from rope_stream.backends.numba.jit import (
    ONE,
    ZERO,
    f32,
    i32,
    kernel,
    step,
    use_widest_vectors,
)
from rope_stream.backends.numba.narrow import minus, plus, share_of, shift_left
from rope_stream.picture import FINE_TOP
from rope_stream.rope.levels import Array


@step
def sum_columns(plane: Array, shift: int, mean: Array, top: int, sums: Array) -> None:
    """Down one row of blocks, the differences from the mean and their squares."""
    use_widest_vectors()
    height, width = mean.shape
    scale, totals, energies = f32(1 << shift), sums[0], sums[1]
    b, c, d = min(top + 1, height - 1), min(top + 2, height - 1), min(top + 3, height - 1)
    new, old = (plane[top], plane[b], plane[c], plane[d]), (mean[top], mean[b], mean[c], mean[d])
    for x in range(width):
        p, q = f32(new[0][x]) * scale - f32(old[0][x]), f32(new[1][x]) * scale - f32(old[1][x])
        r, s = f32(new[2][x]) * scale - f32(old[2][x]), f32(new[3][x]) * scale - f32(old[3][x])
        totals[x], energies[x] = p + q + r + s, p * p + q * q + r * r + s * s
    for x in range(width, totals.size):
        totals[x], energies[x] = totals[width - 1], energies[width - 1]


@step
def sum_blocks(sums: Array, shifts: Array, energies: Array) -> None:
    """Per block, the squared mean and the mean square."""
    use_widest_vectors()
    share, totals, squares = f32(1 / BLOCK**2), sums[0], sums[1]
    for x in range(shifts.size):
        total = energy = ZERO
        for column in range(BLOCK):
            total += totals[x * BLOCK + column]
            energy += squares[x * BLOCK + column]
        shifts[x], energies[x] = total * total * (share * share), energy * share


@step
def blur_down(blocks: Array, y: int, result: Array) -> None:
    """1-2-1, not yet scaled, with the first and last repeated on either side."""
    use_widest_vectors()
    above, row, below = blocks[max(y - 1, 0)], blocks[y], blocks[min(y + 1, len(blocks) - 1)]
    for x in range(row.size):
        result[x + 1] = above[x] + below[x] + f32(2) * row[x]
    result[0], result[row.size + 1] = result[1], result[row.size]


@step
def update_uncertainty(blurred: Array, variance: float, uncertainty: Array) -> None:
    use_widest_vectors()
    shifts, energies = blurred[0], blurred[1]
    shift_scale, energy_scale = f32(BLOCK**2 / variance / 16), f32(1 / variance / 16)
    for x in range(uncertainty.size):
        shift = (shifts[x] + shifts[x + 2] + f32(2) * shifts[x + 1]) * shift_scale
        energy = (energies[x] + energies[x + 2] + f32(2) * energies[x + 1]) * energy_scale
        expected = ONE + uncertainty[x]
        doubt = uncertainty[x] + f32(DRIFT)
        doubt += f32(SHIFT_WEIGHT) * max(shift - f32(SHIFT_ALLOWED) * expected, ZERO)
        doubt += f32(ENERGY_WEIGHT) * max(energy - f32(ENERGY_ALLOWED) * expected, ZERO)
        uncertainty[x] = doubt / (ONE + doubt)


@step
def spread_weights(uncertainty: Array, packed: Array) -> None:
    """Each 64-bit word is a block's weight four times over, as 16-bit fractions."""
    use_widest_vectors()
    for x in range(uncertainty.size):
        packed[x] = np.uint64(i32(uncertainty[x] * f32(FINE_TOP))) * np.uint64(0x1_0001_0001_0001)


@step
def blend(row: Array, shift: int, weights: Array, mean: Array) -> None:
    use_widest_vectors()
    for x in range(mean.size):
        kept = minus(mean[x], share_of(mean[x], weights[x]))
        mean[x] = plus(kept, share_of(shift_left(row[x], shift), weights[x]))


@step
def average_cells(row: Array, cells: Array) -> None:
    whole = row.size // CELL
    for x in range(whole):
        total = i32(0)
        for column in range(CELL):
            total = i32(total + row[x * CELL + column])
        cells[x] = f32(total) * f32(1 / CELL)
    for x in range(whole, cells.size):
        cells[x] = ZERO
        for column in range(CELL):
            cells[x] += f32(row[min(x * CELL + column, row.size - 1)]) * f32(1 / CELL)


@kernel
def update_mean(
    plane: Array,
    shift: int,
    variance: float,
    motion: Array,
    uncertainty: Array,
    mean: Array,
    cells: Array,
    measured: Band,
    blended: Band,
) -> None:
    """Measures some rows of blocks and blends others, each one row behind, while it is in cache.

    Blending a row needs the motion of the rows on both sides, from before they are blended.
    """
    height, blocks = len(mean), uncertainty.shape[1]
    sums = np.empty((2, blocks * BLOCK), np.float32)
    weights = np.empty(blocks * BLOCK, np.uint16)
    for y in range(min(measured[0], blended[0]) - 1, max(measured[1], blended[1])):
        if measured[0] <= y + 1 < measured[1]:
            sum_columns(plane, shift, mean, (y + 1) * BLOCK, sums)
            sum_blocks(sums, motion[0, y + 1], motion[1, y + 1])
        if not blended[0] <= y < blended[1]:
            continue
        if variance:
            for kind in range(2):
                blur_down(motion[kind], y, sums[kind])
            update_uncertainty(sums, variance, uncertainty[y])
        spread_weights(uncertainty[y], weights.view(np.uint64))
        for row in range(y * BLOCK, min((y + 1) * BLOCK, height)):
            blend(plane[row], shift, weights, mean[row])
            if cells.size and row % CELL == min(CELL // 2, height - 1):
                average_cells(mean[row], cells[row // CELL])
