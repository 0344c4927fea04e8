"""Kernels for illumination on the thumbnail. See `backends.numpy.measure`."""

import math

import numpy as np

from rope_stream.backends.numba.jit import ONE, ZERO, f32, kernel, step
from rope_stream.backends.sampling import Thumbnail
from rope_stream.rope.illumination import GRADIENT_FLOOR, STRUCTURE_FLOOR
from rope_stream.rope.levels import Array


@step
def tie(gradient: float, structure: float, scale: float, smoothness: float) -> float:
    floored: float = max(abs(structure) * scale, f32(STRUCTURE_FLOOR))
    return smoothness / (gradient * floored)


@kernel
def compute_ties(
    brightness: Array, blurred: Array, plan: Thumbnail, right: Array, down: Array
) -> None:
    height, width = brightness.shape
    smoothness, gradient_scale = f32(plan.smoothness), f32(plan.gradient_scale)
    scale, gradient = f32(1 / plan.shrink), np.empty(width, np.float32)
    for y in range(height):
        row, below = brightness[y], brightness[min(y + 1, height - 1)]
        for x in range(width - 1):
            gradient[x] = row[x + 1] - row[x]
        gradient[width - 1] = ZERO
        for x in range(width):
            fall = below[x] - row[x]
            size = math.sqrt(gradient[x] * gradient[x] + fall * fall)
            gradient[x] = max(size * gradient_scale, f32(GRADIENT_FLOOR))
        row, below = blurred[y], blurred[min(y + 1, height - 1)]
        right_row, down_row = right[y], down[y]
        for x in range(width - 1):
            right_row[x] = tie(gradient[x], row[x + 1] - row[x], scale, smoothness)
        right_row[width - 1] = ZERO
        for x in range(width):
            down_row[x] = tie(gradient[x], below[x] - row[x], scale, smoothness)
    down[height - 1].fill(0)


@kernel
def smooth_columns(plane: Array, ties: Array) -> None:
    """Solves in place, and uses up `ties`."""
    height, width = plane.shape
    slack, pull = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for y in range(height):
        row, tie_row = plane[y], ties[y]
        for x in range(width):
            stiffness, held = tie_row[x], ONE + slack[x]
            inverse = ONE / (held + stiffness)
            solved, carried = (row[x] + pull[x]) * inverse, stiffness * inverse
            row[x], tie_row[x] = solved, carried
            slack[x], pull[x] = held * carried, stiffness * solved
    for y in range(height - 2, -1, -1):
        row, below, tie_row = plane[y], plane[y + 1], ties[y]
        for x in range(width):
            row[x] += tie_row[x] * below[x]
