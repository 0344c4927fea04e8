"""From the 2D histogram to the 1D one."""

import numpy as np

from rope_stream.image.levels import LEVELS, Array

SIGNIFICANCE_FLOOR = 0.001


def spread_pairs(low: Array, high: Array, weights: Array, significance: Array) -> Array:
    """Eqs. 2 and 3: share each pair's weight among the levels in (low, high] by their significance.

    A pair's weight per unit of significance starts after `low` and ends after `high`, so one
    running sum over the levels replaces the innermost loop: O(K²) in place of O(K³).
    """
    running = np.cumsum(significance)
    density = weights / (running[high] - running[low])
    open_density = np.cumsum(np.bincount(low, density, LEVELS) - np.bincount(high, density, LEVELS))
    fractions = np.zeros_like(significance)
    # Rounding leaves the running sum a hair below zero where no pair is open.
    fractions[1:] = np.maximum(open_density[:-1], 0) * significance[1:]
    return fractions


def marginalise(pairs: Array, iterations: int) -> Array:
    """The probability of each level, which sums to 1; all zero when there are no pairs."""
    cells = np.flatnonzero(pairs > 0)
    histogram, significance = np.zeros(LEVELS), np.full(LEVELS, 1 / LEVELS)
    if not cells.size:
        return histogram
    (low, high), weights = np.divmod(cells, LEVELS), pairs.ravel()[cells]
    for _ in range(iterations):
        histogram = spread_pairs(low, high, weights, significance)
        histogram /= histogram.sum()
        significance = np.maximum(histogram, SIGNIFICANCE_FLOOR)
    return histogram
