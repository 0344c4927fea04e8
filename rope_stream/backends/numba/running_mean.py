"""Kernels for the running mean over time. See `backends.numpy.denoise`."""

from rope_stream.backends.constants import (
    BLOCK,
    CELL,
    ENERGY_ALLOWED,
    ENERGY_WEIGHT,
    PROCESS_NOISE,
    SHIFT_ALLOWED,
    SHIFT_WEIGHT,
)
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.grids import (
    align_stack,
    load,
    prefetch,
    read,
    repeat_edges,
    store,
)
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import (
    LANES,
    Lanes,
    add_groups,
    minus,
    plus,
    share_of,
    spread,
    to_floats,
    to_words,
)
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX


@step
def blur_blocks(grid: Array, y: int, x: int) -> Lanes:
    """1-2-1 both ways, not yet scaled."""
    above, below = max(y - 1, 0), min(y + 1, len(grid) - 1)
    left = load(grid, above, x - 1) + load(grid, below, x - 1) + 2 * load(grid, y, x - 1)
    middle = load(grid, above, x) + load(grid, below, x) + 2 * load(grid, y, x)
    right = load(grid, above, x + 1) + load(grid, below, x + 1) + 2 * load(grid, y, x + 1)
    return left + right + 2 * middle


@step
def find_difference(plane: Array, width: int, shift: int, mean: Array, y: int, x: int) -> Lanes:
    prefetch(plane, y + BLOCK, x)
    prefetch(mean, y + BLOCK, x)
    y = min(y, len(mean) - 1)
    return to_floats(read(plane, y, x, width, LANES) << shift) - to_floats(load(mean, y, x))


@step
def measure_motion(
    plane: Array, width: int, shift: int, mean: Array, y: int, shifts: Array, energies: Array
) -> None:
    """Per block, the squared mean and the mean square of the differences from the mean."""
    for x in range(0, width, LANES):
        total = find_difference(plane, width, shift, mean, y * BLOCK, x)
        energy = total * total
        for row in range(1, BLOCK):
            difference = find_difference(plane, width, shift, mean, y * BLOCK + row, x)
            total, energy = total + difference, energy + difference * difference
        average = add_groups(total, BLOCK) * (1 / BLOCK**2)
        store(shifts, y, x // BLOCK, average * average)
        store(energies, y, x // BLOCK, add_groups(energy, BLOCK) * (1 / BLOCK**2))
    repeat_edges(shifts, y, (width + BLOCK - 1) // BLOCK)
    repeat_edges(energies, y, (width + BLOCK - 1) // BLOCK)


@step
def update_kalman_gain(
    shifts: Array, energies: Array, y: int, blocks: int, variance: float, kalman_gain: Array
) -> None:
    for x in range(0, blocks, LANES):
        shift = blur_blocks(shifts, y, x) * (BLOCK**2 / variance / 16)
        energy = blur_blocks(energies, y, x) * (1 / variance / 16)
        old = load(kalman_gain, y, x)
        prior_variance = (
            old + PROCESS_NOISE + SHIFT_WEIGHT * max(shift - SHIFT_ALLOWED * (1 + old), 0)
        )
        prior_variance = prior_variance + ENERGY_WEIGHT * max(
            energy - ENERGY_ALLOWED * (1 + old), 0
        )
        store(kalman_gain, y, x, prior_variance / (1 + prior_variance))
    repeat_edges(kalman_gain, y, blocks)


@step
def blend(plane: Array, width: int, shift: int, kalman_gain: Array, y: int, mean: Array) -> None:
    """Up to the end of its last cell, the mean goes on repeating its last column."""
    for x in range(0, width, LANES):
        weight = to_words(spread(load(kalman_gain, y, x // BLOCK), BLOCK, 0) * U16_MAX)
        for row in range(y * BLOCK, min((y + 1) * BLOCK, len(mean))):
            old, new = load(mean, row, x), read(plane, row, x, width, LANES) << shift
            store(mean, row, x, plus(minus(old, share_of(old, weight)), share_of(new, weight)))


@step
def average_cells(mean: Array, row: int, width: int, cells: Array) -> None:
    for x in range(0, width, LANES):
        store(
            cells,
            row // CELL,
            x // CELL,
            add_groups(to_floats(load(mean, row, x)), CELL) * (1 / CELL),
        )


@kernel
def update_mean(
    plane: Array,
    width: int,
    shift: int,
    variance: float,
    motion: tuple[Array, Array],
    kalman_gain: Array,
    mean: Array,
    cells: Array,
    measured: Band,
    blended: Band,
) -> None:
    """Measures some rows of blocks and blends others, each one row behind, while it is in cache.

    Blending a row needs the motion of the rows on both sides, from before they are blended.
    """
    align_stack()
    height, blocks = len(mean), (width + BLOCK - 1) // BLOCK
    shifts, energies = motion
    for y in range(min(measured[0], blended[0]) - 1, max(measured[1], blended[1])):
        if measured[0] <= y + 1 < measured[1]:
            measure_motion(plane, width, shift, mean, y + 1, shifts, energies)
        if blended[0] <= y < blended[1]:
            if variance:
                update_kalman_gain(shifts, energies, y, blocks, variance, kalman_gain)
            blend(plane, width, shift, kalman_gain, y, mean)
            for row in range(y * BLOCK, (y + 1) * BLOCK):
                if len(cells) and row < height and row % CELL == min(CELL // 2, height - 1):
                    average_cells(mean, row, width, cells)
