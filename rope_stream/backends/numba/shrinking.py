"""Kernels for the filter that keeps edges. See `backends.numpy.denoise`."""

import numpy as np

from rope_stream.backends.constants import (
    BLOCK,
    BROAD_EVIDENCE,
    BROAD_THRESHOLD,
    FINE_THRESHOLD,
    WEAR,
)
from rope_stream.backends.debanding import CELL
from rope_stream.backends.numba.cores import Band
from rope_stream.backends.numba.jit import (
    HALF,
    ZERO,
    f32,
    i32,
    kernel,
    step,
    u16,
    use_widest_vectors,
)
from rope_stream.backends.numba.narrow import halfway, minus, plus
from rope_stream.picture import FINE_TOP
from rope_stream.rope.levels import Array

RING = 8
"""Rows of the near blur that are kept; the wide blur needs five of them."""


@step
def soften(before: Array, middle: Array, after: Array, result: Array) -> None:
    use_widest_vectors()
    for x in range(result.size):
        result[x] = halfway(halfway(before[x], after[x]), middle[x])


@step
def blur_row(
    plane: Array, rows: tuple[int, int, int], reach: int, scratch: Array, result: Array
) -> None:
    """1-2-1 down these rows, and then across with its taps `reach` apart."""
    width, middle = result.size, scratch[reach:]
    soften(plane[rows[0]], plane[rows[1]], plane[rows[2]], middle[:width])
    for x in range(reach):
        scratch[x], middle[width + x] = middle[0], middle[width - 1]
    soften(scratch, middle, scratch[2 * reach :], result)


@step
def stretch_cells(cells: Array, less: Array, share: float, wide: Array) -> None:
    """`cells - share * less`, linear between their middles, from half a cell before the picture."""
    use_widest_vectors()
    first, last = cells[0] - share * less[0], cells[-1] - share * less[-1]
    inner, end = wide[CELL:], wide[cells.size * CELL :]
    for column in range(CELL):
        wide[column], end[column] = first, last
    for x in range(cells.size - 1):
        left = cells[x] - share * less[x]
        rise = cells[x + 1] - share * less[x + 1] - left
        for column in range(CELL):
            inner[x * CELL + column] = left + rise * f32((column + 0.5) / CELL)


@step
def spread_thresholds(uncertainty: Array, random: float, fixed: float, thresholds: Array) -> None:
    use_widest_vectors()
    for x in range(uncertainty.size):
        threshold = uncertainty[x] * random + fixed
        for column in range(BLOCK):
            thresholds[x * BLOCK + column] = threshold


@step
def find_removal(fine: float, broad: float, threshold: float) -> float:
    """What the two bands lose, over one denominator. `threshold` is the broad band's."""
    ratio = f32(FINE_THRESHOLD / BROAD_THRESHOLD)
    broad_total = broad * broad + threshold
    fine_total = (
        fine * fine + f32(BROAD_EVIDENCE) * broad_total + (ratio - f32(BROAD_EVIDENCE)) * threshold
    )
    removal: float = (
        threshold * (ratio * fine * broad_total + broad * fine_total) / (broad_total * fine_total)
    )
    return removal


@step
def to_sample(value: float) -> int:
    sample: int = i32(min(max(value + HALF, ZERO), f32(FINE_TOP)))
    return sample


@step
def shrink_row(row: Array, near: Array, base: Array, thresholds: Array, result: Array) -> None:
    use_widest_vectors()
    for x in range(row.size):
        sample, nearby = f32(row[x]), f32(near[x])
        result[x] = to_sample(
            sample - find_removal(sample - nearby, nearby - f32(base[x]), thresholds[x])
        )


@step
def shrink_and_deband_row(
    row: Array,
    near: Array,
    base: Array,
    thresholds: Array,
    cells: Array,
    share: float,
    result: Array,
) -> None:
    """`cells` holds the broad mean and the limit, and then what each gains by the next cells."""
    use_widest_vectors()
    target, limit = cells[0, CELL // 2 :], cells[1, CELL // 2 :]
    target_gain, limit_gain = cells[2, CELL // 2 :], cells[3, CELL // 2 :]
    for x in range(row.size):
        sample, nearby, broadly = f32(row[x]), f32(near[x]), f32(base[x])
        most = limit[x] + share * limit_gain[x]
        evened = min(max(target[x] + share * target_gain[x] - broadly, -most), most)
        removal = find_removal(sample - nearby, nearby - broadly, thresholds[x])
        result[x] = to_sample(sample + evened - removal)


@step
def follow(fresh: Array, slack: int, held: Array) -> None:
    use_widest_vectors()
    for x in range(held.size):
        rise, fall = minus(fresh[x], held[x]), minus(held[x], fresh[x])
        rise_left, fall_left = (
            min(minus(rise, WEAR), u16(slack)),
            min(minus(fall, WEAR), u16(slack)),
        )
        held[x] = plus(minus(fresh[x], rise_left), fall_left)


@kernel
def shrink_bands(
    mean: Array,
    uncertainty: Array,
    variances: tuple[float, float],
    slack: int,
    debanding: tuple[Array, Array],
    result: Array,
    band: Band,
) -> None:
    """`variances` are the random and the fixed. `band` counts rows of blocks."""
    height, width = mean.shape
    first, end, last = band[0] * BLOCK, min(band[1] * BLOCK, height), height - 1
    padded = width + 2 * CELL
    ring, rows = np.empty((RING, width), np.uint16), np.empty((3, padded), np.uint16)
    thresholds, cells = np.empty(padded, np.float32), np.empty((4, padded), np.float32)
    scratch, base, fresh = rows[0], rows[1, :width], rows[2, :width]
    random, fixed = f32(variances[0] * BROAD_THRESHOLD), f32(variances[1] * BROAD_THRESHOLD)
    blurred, stretched, cell_rows = max(first - 2, 0), -1, len(debanding[0])
    for y in range(first, end):
        while blurred <= min(y + 2, last):
            around = max(blurred - 1, 0), blurred, min(blurred + 1, last)
            blur_row(mean, around, i32(1), scratch, ring[blurred % RING])
            blurred += 1
        around = max(y - 2, 0) % RING, y % RING, min(y + 2, last) % RING
        blur_row(ring, around, i32(2), scratch, base)
        if y % BLOCK == 0:
            spread_thresholds(uncertainty[y // BLOCK], random, fixed, thresholds)
        if cell_rows:
            above, offset = divmod(max(y - CELL // 2, 0), CELL)
            for kind in range(4 * (above != stretched)):
                plan = debanding[kind % 2]
                source = plan[min(above + kind // 2, cell_rows - 1)]
                stretch_cells(source, plan[above], f32(kind // 2), cells[kind])
            stretched, share = above, f32(offset / CELL)
            shrink_and_deband_row(mean[y], ring[y % RING], base, thresholds, cells, share, fresh)
        else:
            shrink_row(mean[y], ring[y % RING], base, thresholds, fresh)
        follow(fresh, slack, result[y])
