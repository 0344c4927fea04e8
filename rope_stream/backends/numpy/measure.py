"""The fast analysis: illumination on a thumbnail, and pairs sampled from full-size pixels."""

import numpy as np

from rope_stream.backends.sampling import (
    Thumbnail,
    find_smoothness_weights,
    plan_pairs,
    plan_thumbnail,
    sample_thumbnail,
    tally_pairs,
)
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import Picture
from rope_stream.image.value import to_whole_levels
from rope_stream.rope.illumination import PEDESTAL
from rope_stream.rope.reflectance import compute_reflectance


def shrink_plane(plane: Array, plan: Thumbnail, u16_per_level: float) -> Array:
    cells = plane[: plan.height * plan.shrink, : plan.width * plan.shrink]
    taps = [cells[y :: plan.shrink, x :: plan.shrink] for y in plan.taps for x in plan.taps]
    means = np.mean(taps, axis=0)
    levels: Array = (means / u16_per_level).clip(0, WHITE).astype(np.float32)
    return levels


def smooth_columns(plane: Array, edge_weights: Array) -> Array:
    """Solve (Id + D' W D) x = plane down every column, by the Thomas algorithm.

    `edge_weights` joins each row to the next, and is zero in the last row.
    """
    result, carried = np.empty_like(plane), np.empty_like(plane)
    surplus = pull = np.zeros_like(plane[0])
    for row, edge_weight in enumerate(edge_weights):
        # Tracking the diagonal's surplus, not the pivot, avoids cancellation in float32.
        inverse = 1 / (1 + surplus + edge_weight)
        result[row], carried[row] = (plane[row] + pull) * inverse, edge_weight * inverse
        surplus, pull = (1 + surplus) * carried[row], edge_weight * result[row]
    for row in reversed(range(len(plane) - 1)):
        result[row] += carried[row] * result[row + 1]
    return result


def approximate_illumination(value: Array, plan: Thumbnail) -> Array:
    """Relative total variation as one solve along rows and one along columns (Min, 2014)."""
    brightness = value / WHITE + PEDESTAL
    right, down = find_smoothness_weights(brightness, plan)
    return smooth_columns(smooth_columns(brightness.T, right.T).T, down)


def sample_reflectance(picture: Picture, value: Array, window: int) -> tuple[Array, Array]:
    """The level and the reflectance at each place of `plan_pairs`."""
    plan, pairs = plan_thumbnail(*value.shape), plan_pairs(*value.shape, window)
    levels = to_whole_levels(value[pairs.rows, pairs.columns], picture).astype(np.intp)
    small_value = shrink_plane(value, plan, picture.encoding.u16_per_level)
    light = sample_thumbnail(approximate_illumination(small_value, plan), pairs)
    return levels, compute_reflectance(levels, light)


def count_sampled_pairs(picture: Picture, value: Array, window: int) -> Array:
    levels, reflectance = sample_reflectance(picture, value, window)
    return tally_pairs(levels, np.abs(reflectance[0] - reflectance[1:]))
