"""The temporal filter: a Kalman step for each cell of each band of a Laplacian pyramid.

A band is one level of the pyramid less the next coarser level. The residual is the new frame
less the running mean.
"""

import numpy as np

from rope_stream.backends.numpy.planes import cell_means, spread_cells, stretch, upsample
from rope_stream.image.levels import Array


def measure_band(energy: Array, level: Array, coarser: Array) -> None:
    energy[...] = cell_means((level - upsample(coarser, level)) ** 2)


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
    out: Array, kept: float, residual: Array, coarser: Array, gain: Array, coarser_update: Array
) -> None:
    """Add the gain times the residual's band, and the coarser bands' update, to `kept` × `out`."""
    band = residual - upsample(coarser, out)
    out[...] = kept * out + spread_cells(gain, out) * band + upsample(coarser_update, out)
