"""Kernels for the filter that keeps edges. See `backends.numpy.denoise`."""

from rope_stream.backends.constants import (
    BLOCK,
    BROAD_EVIDENCE,
    BROAD_THRESHOLD,
    DEADBAND_DECAY,
    FINE_THRESHOLD,
)
from rope_stream.backends.numba.debanding import prepare_row, stretch
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.grids import (
    align_stack,
    load,
    prefetch,
    repeat_edges,
    store,
)
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import (
    LANES,
    Lanes,
    are_zero,
    halfway,
    minus,
    plus,
    spread,
    to_floats,
    to_words,
)
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX

RING = 5
"""The wide blur needs this many rows of the near one. One more row after them is scratch."""
THRESHOLD_RATIO = FINE_THRESHOLD / BROAD_THRESHOLD


@step
def soften_down(grid: Array, rows: tuple[int, int, int], width: int, ring: Array) -> None:
    for x in range(0, width, LANES):
        outer = halfway(load(grid, rows[0], x), load(grid, rows[2], x))
        store(ring, RING, x, halfway(outer, load(grid, rows[1], x)))
    repeat_edges(ring, RING, width)


@step
def soften_across(ring: Array, x: int, radius: int) -> Lanes:
    outer = halfway(load(ring, RING, x - radius), load(ring, RING, x + radius))
    return halfway(outer, load(ring, RING, x))


@step
def find_removal(fine: Lanes, broad: Lanes, threshold: Lanes) -> Lanes:
    """What the two bands lose, over one denominator. `threshold` is the broad band's."""
    broad_total = broad * broad + threshold
    fine_total = BROAD_EVIDENCE * broad_total + (THRESHOLD_RATIO - BROAD_EVIDENCE) * threshold
    fine_total = fine_total + fine * fine
    lost = THRESHOLD_RATIO * fine * broad_total + broad * fine_total
    return threshold * lost / (broad_total * fine_total)


@kernel
def shrink_bands(
    mean: Array,
    width: int,
    kalman_gain: Array,
    variances: tuple[float, float],
    deadband: int,
    debanding: tuple[Array, Array],
    result: Array,
    scratch: tuple[Array, Array],
    band: Band,
) -> None:
    """`variances` are the random and the fixed. `band` counts rows of blocks."""
    align_stack()
    ring, prepared = scratch
    random, fixed = variances[0] * BROAD_THRESHOLD, variances[1] * BROAD_THRESHOLD
    # Less than half a unit is left of detail up to this size, so it need not be worked out.
    faint = min(int((0.4 * fixed) ** (1 / 3)), U16_MAX)
    first, last = band[0] * BLOCK, len(mean) - 1
    blurred, is_debanding = max(first - 2, 0), len(debanding[0]) > 0
    for y in range(first, min(band[1] * BLOCK, last + 1)):
        while blurred <= min(y + 2, last):
            soften_down(mean, (max(blurred - 1, 0), blurred, min(blurred + 1, last)), width, ring)
            for x in range(0, width, LANES):
                store(ring, blurred % RING, x, soften_across(ring, x, 1))
            blurred += 1
        soften_down(ring, (max(y - 2, 0) % RING, y % RING, min(y + 2, last) % RING), width, ring)
        for kind in range(2 * is_debanding):
            prepare_row(debanding[kind], y, width, kind, prepared)
        for x in range(0, width, LANES):
            prefetch(mean, y + 4, x)
            prefetch(result, y + 1, x)
            own, near = load(mean, y, x), load(ring, y % RING, x)
            base = soften_across(ring, x, 2)
            sample = smooth = to_floats(base)
            detail = minus(max(max(own, near), base), min(min(own, near), base))
            if not are_zero(minus(detail, faint)):
                prior_variance = load(kalman_gain, y // BLOCK, x // BLOCK)
                threshold, sample = (
                    spread(prior_variance * random + fixed, BLOCK, 0),
                    to_floats(own),
                )
                fine, broad = sample - to_floats(near), to_floats(near) - smooth
                sample = sample - find_removal(fine, broad, threshold)
            if is_debanding:
                limit = stretch(prepared, 1, x)
                sample = sample + min(max(stretch(prepared, 0, x) - smooth, 0 - limit), limit)
            fresh, held = to_words(min(max(sample + 0.5, 0), U16_MAX)), load(result, y, x)
            rise, fall = (
                minus(minus(fresh, held), DEADBAND_DECAY),
                minus(minus(held, fresh), DEADBAND_DECAY),
            )
            store(result, y, x, plus(minus(fresh, min(rise, deadband)), min(fall, deadband)))
