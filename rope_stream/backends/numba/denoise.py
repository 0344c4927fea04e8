"""Kernels for denoising. See `backends.numpy.denoise`."""

import numpy as np

from rope_stream.backends.constants import (
    BLOCK,
    BROAD_EVIDENCE,
    BROAD_THRESHOLD,
    DRIFT,
    ENERGY_ALLOWED,
    ENERGY_WEIGHT,
    FINE_THRESHOLD,
    SHIFT_ALLOWED,
    SHIFT_WEIGHT,
)
from rope_stream.backends.debanding import CELL
from rope_stream.backends.numba.jit import (
    HALF,
    ONE,
    QUARTER,
    ZERO,
    f32,
    i32,
    kernel,
    step,
    use_widest_vectors,
)
from rope_stream.picture import FINE_TOP
from rope_stream.rope.levels import Array

RING = 8
"""Rows of the near blur that are kept; the wide blur needs five of them."""


@step
def blur_rows(
    above: Array, row: Array, below: Array, reach: int, scratch: Array, result: Array
) -> None:
    """One row of a 1-2-1 blur both ways, whose taps lie `reach` apart."""
    use_widest_vectors()
    width = result.size
    left, middle, right = scratch, scratch[reach:], scratch[2 * reach :]
    for x in range(width):
        middle[x] = f32(above[x]) + f32(below[x]) + f32(2) * f32(row[x])
    for x in range(reach):
        left[x], middle[width + x] = middle[0], middle[width - 1]
    for x in range(width):
        result[x] = (left[x] + right[x] + f32(2) * middle[x]) * (QUARTER * QUARTER)


@kernel
def measure_motion(plane: Array, shift: int, mean: Array, shifts: Array, energies: Array) -> None:
    """Per block, the squared mean and the mean square of the difference from the running mean."""
    use_widest_vectors()
    height, width = mean.shape
    scale, share = f32(1 << shift), f32(1 / BLOCK**2)
    sums = np.empty(shifts.shape[1] * BLOCK, np.float32)
    squares = np.empty(shifts.shape[1] * BLOCK, np.float32)
    for block_y in range(shifts.shape[0]):
        sums.fill(0)
        squares.fill(0)
        for y in range(block_y * BLOCK, (block_y + 1) * BLOCK):
            row, mean_row = plane[min(y, height - 1)], mean[min(y, height - 1)]
            for x in range(width):
                difference = f32(row[x]) * scale - f32(mean_row[x])
                sums[x] += difference
                squares[x] += difference * difference
        for x in range(width, sums.size):
            sums[x], squares[x] = sums[width - 1], squares[width - 1]
        shift_row, energy_row = shifts[block_y], energies[block_y]
        for x in range(shift_row.size):
            total = energy = ZERO
            for column in range(BLOCK):
                total += sums[x * BLOCK + column]
                energy += squares[x * BLOCK + column]
            shift_row[x], energy_row[x] = total * total * (share * share), energy * share


@kernel
def update_uncertainty(shifts: Array, energies: Array, variance: float, uncertainty: Array) -> None:
    height, width = uncertainty.shape
    shift_scale, energy_scale = f32(BLOCK**2 / variance), f32(1 / variance)
    scratch = np.empty(width + 2, np.float32)
    shift, energy = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(height):
        above, below, row = max(y - 1, 0), min(y + 1, height - 1), uncertainty[y]
        blur_rows(shifts[above], shifts[y], shifts[below], i32(1), scratch, shift)
        blur_rows(energies[above], energies[y], energies[below], i32(1), scratch, energy)
        for x in range(width):
            expected = ONE + row[x]
            shifted = max(shift[x] * shift_scale - f32(SHIFT_ALLOWED) * expected, ZERO)
            stirred = max(energy[x] * energy_scale - f32(ENERGY_ALLOWED) * expected, ZERO)
            doubt = row[x] + f32(DRIFT) + f32(SHIFT_WEIGHT) * shifted + f32(ENERGY_WEIGHT) * stirred
            row[x] = doubt / (ONE + doubt)


@step
def spread_blocks(blocks: Array, scale: float, offset: float, wide: Array) -> None:
    for x in range(blocks.size):
        sample = blocks[x] * scale + offset
        for column in range(BLOCK):
            wide[x * BLOCK + column] = sample


@kernel
def blend(plane: Array, shift: int, uncertainty: Array, mean: Array) -> None:
    use_widest_vectors()
    scale, weights = f32(1 << shift), np.empty(uncertainty.shape[1] * BLOCK, np.float32)
    for y in range(mean.shape[0]):
        if y % BLOCK == 0:
            spread_blocks(uncertainty[y // BLOCK], ONE, ZERO, weights)
        row, mean_row = plane[y], mean[y]
        for x in range(mean_row.size):
            old = f32(mean_row[x])
            blended = old + weights[x] * (f32(row[x]) * scale - old)
            mean_row[x] = i32(min(blended + HALF, f32(FINE_TOP)))


@step
def blur_near(mean: Array, y: int, scratch: Array, ring: Array) -> None:
    above, below = mean[max(y - 1, 0)], mean[min(y + 1, len(mean) - 1)]
    blur_rows(above, mean[y], below, i32(1), scratch, ring[y % RING])


@step
def deband(base: Array, y: int, debanding: tuple[Array, Array], change: Array) -> None:
    use_widest_vectors()
    broad, allowed = debanding
    position = max(y - CELL // 2, 0)
    above, below = min(position // CELL, len(broad) - 1), min(position // CELL + 1, len(broad) - 1)
    share = f32(position % CELL / CELL)
    broad_0, broad_1, allowed_0, allowed_1 = (
        broad[above],
        broad[below],
        allowed[above],
        allowed[below],
    )
    for x in range(base.size):
        limit = allowed_0[x] + share * (allowed_1[x] - allowed_0[x])
        target = broad_0[x] + share * (broad_1[x] - broad_0[x])
        change[x] = min(max(target - base[x], -limit), limit)


@kernel
def shrink_bands(
    mean: Array,
    uncertainty: Array,
    random_variance: float,
    fixed_variance: float,
    debanding: tuple[Array, Array],
    result: Array,
) -> None:
    use_widest_vectors()
    height, width = mean.shape
    ring, base = np.empty((RING, width), np.float32), np.empty(width, np.float32)
    scratch, evened = np.empty(width + 4, np.float32), np.zeros(width, np.float32)
    variance = np.empty(uncertainty.shape[1] * BLOCK, np.float32)
    # The loop below starts at row 0 so that LLVM's overlap checks stay inside the planes. Starting
    # above it makes neighbouring buffers seem to overlap, and the code falls back to scalars.
    for y in range(min(2, height)):
        blur_near(mean, y, scratch, ring)
    for y in range(height):
        if y + 2 < height:
            blur_near(mean, y + 2, scratch, ring)
        if y % BLOCK == 0:
            blocks = uncertainty[y // BLOCK]
            spread_blocks(blocks, f32(random_variance), f32(fixed_variance), variance)
        row, near, target = mean[y], ring[y % RING], result[y]
        near_above, near_below = ring[max(y - 2, 0) % RING], ring[min(y + 2, height - 1) % RING]
        blur_rows(near_above, near, near_below, i32(2), scratch, base)
        if len(debanding[0]):
            deband(base, y, debanding, evened)
        for x in range(width):
            fine, broad = f32(row[x]) - near[x], near[x] - base[x]
            broad_energy = broad * broad
            fine_energy = fine * fine + f32(BROAD_EVIDENCE) * broad_energy
            broad_total = broad_energy + f32(BROAD_THRESHOLD) * variance[x]
            fine_total = fine_energy + f32(FINE_THRESHOLD) * variance[x]
            # Both bands over one denominator, since division is the slow part.
            kept = broad * broad_energy * fine_total + fine * fine_energy * broad_total
            cleaned = base[x] + evened[x] + kept / (broad_total * fine_total)
            target[x] = i32(min(max(cleaned + HALF, ZERO), f32(FINE_TOP)))
