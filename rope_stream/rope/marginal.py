"""From the 2D histogram to the 1D one."""

import numpy as np

from rope_stream.rope.levels import LEVELS, Array

SIGNIFICANCE_FLOOR = 0.001


def spread_pairs(pairs: Array, significance: Array) -> Array:
    """Eqs. 2 and 3: share each pair (i, j) among the levels in (i, j] by their significance.

    A pair's weight per unit of significance starts after i and ends after j, so one running
    sum over the levels replaces the innermost loop: O(K²) in place of O(K³).
    """
    running = np.cumsum(significance).astype(pairs.dtype)
    spans = running - running[:, None]
    np.fill_diagonal(spans, 1)
    density = np.divide(pairs, spans, out=spans)
    open_density = np.cumsum(np.einsum("ij->i", density) - density.sum(axis=0), dtype=np.float64)
    shares = np.zeros_like(significance)
    # Rounding leaves the running sum a hair below zero where no pair is open.
    shares[1:] = np.maximum(open_density[:-1], 0) * significance[1:]
    return shares


def marginalise(pairs: Array, iterations: int) -> Array:
    """The probability of each level, which sums to 1; all zero when there are no pairs."""
    significance = np.full(LEVELS, 1 / LEVELS)
    histogram = np.zeros(LEVELS)
    for _ in range(iterations):
        histogram = spread_pairs(pairs, significance)
        if not histogram.any():
            break
        histogram /= histogram.sum()
        significance = np.maximum(histogram, SIGNIFICANCE_FLOOR)
    return histogram
