"""Numbers that every back end must agree on."""

import functools

import numpy as np

from rope_stream.image.levels import Array

BLOCK = 4
"""Motion is judged per square of this side."""

# Two tests for motion, each in units of what noise alone would give: the shift of a block's
# mean, which finds faint broad things, and the size of its differences, which finds small ones.
SHIFT_ALLOWED = 1.5
SHIFT_WEIGHT = 0.6
ENERGY_ALLOWED = 1.2
ENERGY_WEIGHT = 1.0
PROCESS_NOISE = 0.004
"""Uncertainty added per frame, so that even a still block forgets within about 16 frames."""

# The spatial filter splits a plane into a fine band, a broad band and a base. A band is halved
# where its energy is this many times the noise's variance.
FINE_THRESHOLD = 40.0
BROAD_THRESHOLD = 0.25
BROAD_EVIDENCE = 12.0
"""How much energy in the broad band vouches for the fine band: edges have both, noise does not."""

DEADBAND_DECAY = 2
"""16-bit units by which a held sample moves to its true value each frame."""

CELL = 8
"""For debanding, a cell is the mean of this many samples along the middle row of such a square."""
CELL_TAPS = np.array([1, 4, 6, 4, 1], np.float32) / 16

DITHER_SIDE = 8


def first_cell_row(height: int) -> int:
    return min(CELL // 2, height - 1)


def count_cells(height: int, width: int) -> tuple[int, int]:
    return len(range(first_cell_row(height), height, CELL)), -(-width // CELL)


@functools.lru_cache(maxsize=16)
def rounding_offsets(dither: bool, width: int) -> Array:
    """What to add to luma before rounding down: a half, or a Bayer pattern around a half."""
    if not dither:
        return np.full((DITHER_SIDE, width), 0.5, np.float32)
    pattern = np.zeros((1, 1), np.float32)
    while len(pattern) < DITHER_SIDE:
        pattern = np.block([[4 * pattern, 4 * pattern + 2], [4 * pattern + 3, 4 * pattern + 1]])
    return np.ascontiguousarray((pattern[:, np.arange(width) % DITHER_SIDE] + 0.5) / pattern.size)
