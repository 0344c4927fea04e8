"""The temporal filter: a Kalman step for each cell of each band of a Laplacian pyramid.

A band is one level of the pyramid less the next coarser level. The residual is the new frame
less the running mean. Its finest level is never stored, since memory is slower than working it out.
"""

import numpy as np

from rope_stream.backends.numpy.planes import (
    cell_means,
    downsample,
    spread_cells,
    stretch,
    upsample,
    whole_cells_of_band,
)
from rope_stream.image.levels import Array


def find_residual(plane: Array, row_terms: Array, mean: Array) -> Array:
    """In levels. Each row of the plane has its own scale and offset."""
    residual: Array = plane * row_terms[:, :1] + row_terms[:, 1:] - mean
    return residual


def downsample_residual(out: Array, plane: Array, row_terms: Array, mean: Array) -> None:
    downsample(out, find_residual(plane, row_terms, mean))


def measure_band(energy: Array, level: Array, coarser: Array) -> None:
    energy[...] = cell_means(whole_cells_of_band(level, coarser) ** 2)


def measure_finest_band(
    energy: Array, plane: Array, row_terms: Array, mean: Array, coarser: Array
) -> None:
    measure_band(energy, find_residual(plane, row_terms, mean), coarser)


def update_kalman_gain(
    gain: Array,
    change: Array,
    energy: Array,
    coarser_change: Array,
    luma_change: Array,
    noise_map: Array,
    variance: float,
    allowance: float,
    change_weight: float,
    coarser_weight: float,
    luma_weight: float,
    process_noise: float,
) -> None:
    """The gain is the new frame's weight, and also the fraction of the noise's variance left.

    `change` is the residual's energy beyond what noise explains, in units of the noise's variance.
    Where it is large the gain nears 1, so nothing of the old picture trails behind.
    """
    expected = allowance * (1 + gain)
    change[...] = np.maximum(energy / (variance * stretch(noise_map, gain)) - expected, 0)
    prior_variance = gain + process_noise + change_weight * change
    prior_variance += coarser_weight * stretch(coarser_change, gain)
    prior_variance += luma_weight * stretch(luma_change, gain)
    gain[...] = prior_variance / (1 + prior_variance)


def blend_band(
    out: Array, residual: Array, coarser: Array, gain: Array, coarser_update: Array
) -> None:
    """The update to the mean: the gain times the residual's band, and the coarser bands' update."""
    band = residual - upsample(coarser, out)
    out[...] = spread_cells(gain, out) * band + upsample(coarser_update, out)


def blend_finest_band(
    mean: Array, plane: Array, row_terms: Array, coarser: Array, gain: Array, coarser_update: Array
) -> None:
    """Add the whole update to the mean."""
    update = find_residual(plane, row_terms, mean)
    blend_band(update, update, coarser, gain, coarser_update)
    mean += update
