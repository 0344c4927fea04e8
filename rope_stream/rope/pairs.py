"""The 2D histogram of neighbouring levels."""

import itertools

import numpy as np

from rope_stream.image.levels import LEVELS, Array


def count_pairs(value: Array, reflectance: Array, window: int) -> Array:
    """Eq. 5, unnormalised: cell (i, j), i < j, sums |r - r'| over neighbours at levels i and j.

    Only pixels whose whole window lies inside the picture act as centres.
    """
    radius = window // 2
    height, width = value.shape
    counts = np.zeros(LEVELS * LEVELS)
    if min(height, width) < window:
        return counts.reshape(LEVELS, LEVELS)

    def shifted(plane: Array, down: int, right: int) -> Array:
        return plane[
            radius + down : height - radius + down, radius + right : width - radius + right
        ]

    centre_rows = shifted(value, 0, 0).astype(np.intp) * LEVELS
    for down, right in itertools.product(range(-radius, radius + 1), repeat=2):
        cells = centre_rows + shifted(value, down, right)
        weights = np.abs(shifted(reflectance, 0, 0) - shifted(reflectance, down, right))
        counts += np.bincount(cells.ravel(), weights.ravel(), counts.size)
    ordered = counts.reshape(LEVELS, LEVELS)
    return np.triu(ordered + ordered.T, 1)
