"""Kernels for the temporal filter. See `backends.numpy.temporal`."""

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.rows import (
    add_products,
    band_row,
    clear_row,
    collect_cells,
    spread_row,
    stretch_row,
    upsample_row,
)
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import ONE, ZERO, kernel
from rope_stream.image.levels import Array


@kernel
def measure_band(energy: Array, level: Array, coarser: Array, scratch: Array, band: Band) -> None:
    height, width = level.shape
    spare, detail, totals = scratch[0], scratch[1], scratch[2]
    clear_row(totals, width)
    for cell_y in range(band[0], band[1]):
        for y in range(cell_y * CELL, (cell_y + 1) * CELL):
            band_row(detail, level, coarser, min(y, height - 1), spare)
            add_products(totals, detail, detail, width)
        collect_cells(energy[cell_y], totals, width)


@kernel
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
    scratch: Array,
    band: Band,
) -> None:
    noise, coarser, luma = scratch[0], scratch[1], scratch[2]
    for y in range(band[0], band[1]):
        stretch_row(noise, noise_map, gain, y)
        stretch_row(coarser, coarser_change, gain, y)
        stretch_row(luma, luma_change, gain, y)
        gains, changes, energies = gain[y], change[y], energy[y]
        for x in range(len(gains)):
            expected = allowance * (ONE + gains[x])
            changes[x] = max(energies[x] / (variance * noise[x]) - expected, ZERO)
        for x in range(len(gains)):
            prior_variance = gains[x] + process_noise + change_weight * changes[x]
            prior_variance += coarser_weight * coarser[x] + luma_weight * luma[x]
            gains[x] = prior_variance / (ONE + prior_variance)


@kernel
def blend_band(
    out: Array,
    kept: float,
    residual: Array,
    coarser: Array,
    gain: Array,
    coarser_update: Array,
    scratch: Array,
    band: Band,
) -> None:
    spare, smooth, update, gains = scratch[0], scratch[1], scratch[2], scratch[3]
    for y in range(band[0], band[1]):
        if y % CELL == 0 or y == band[0]:
            spread_row(gains, gain[y // CELL])
        upsample_row(smooth, coarser, y, spare)
        upsample_row(update, coarser_update, y, spare)
        row, residuals = out[y], residual[y]
        for x in range(len(row)):
            row[x] = kept * row[x] + gains[x] * (residuals[x] - smooth[x]) + update[x]
