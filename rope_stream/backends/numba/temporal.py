"""Kernels for the temporal filter. See `backends.numpy.temporal`."""

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.blocks import (
    coarser_rows,
    repeat_block_edges,
    spread_cells,
    spread_row_terms,
    store_cell_means,
    stretch_row,
    upsample,
)
from rope_stream.backends.numba.planes import halve_across
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import kernel
from rope_stream.backends.numba.runtime.lanes import LANES, add_rows, fill, stack
from rope_stream.backends.numba.runtime.memory import load, repeat_edges, row_of, rows_of, store
from rope_stream.image.levels import Array


@kernel
def downsample_residual(
    out: Array, plane: Array, row_terms: Array, mean: Array, scratch: Array, band: Band
) -> None:
    columns, width = row_of(scratch, 0), mean.shape[1]
    taps = stack(fill(1), fill(3), fill(3), fill(1))
    for y in range(band[0], band[1]):
        top = 2 * y - 1
        new, old = rows_of(plane, top), rows_of(mean, top)
        scales, offsets = spread_row_terms(row_terms, top, 0), spread_row_terms(row_terms, top, 1)
        for x in range(0, width, LANES):
            store(columns, x, add_rows(taps * (load(new, x) * scales + offsets - load(old, x))))
        halve_across(row_of(out, y), columns, width)


@kernel
def measure_band(energy: Array, level: Array, coarser: Array, scratch: Array, band: Band) -> None:
    for cell_y in range(band[0], band[1]):
        rows, coarse = rows_of(level, cell_y * CELL), coarser_rows(coarser, cell_y)
        cells = row_of(energy, cell_y)
        for x in range(0, level.shape[1], LANES):
            detail = load(rows, x) - upsample(coarse, x)
            store_cell_means(cells, x, detail * detail, 1.0)


@kernel
def measure_finest_band(
    energy: Array,
    plane: Array,
    row_terms: Array,
    mean: Array,
    coarser: Array,
    scratch: Array,
    band: Band,
) -> None:
    for cell_y in range(band[0], band[1]):
        y, cells = cell_y * CELL, row_of(energy, cell_y)
        new, old, coarse = rows_of(plane, y), rows_of(mean, y), coarser_rows(coarser, cell_y)
        scales, offsets = spread_row_terms(row_terms, y, 0), spread_row_terms(row_terms, y, 1)
        for x in range(0, mean.shape[1], LANES):
            detail = load(new, x) * scales + offsets - load(old, x) - upsample(coarse, x)
            store_cell_means(cells, x, detail * detail, 1.0)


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
    noise, coarser, luma, _ = rows_of(scratch, 0)
    for y in range(band[0], band[1]):
        stretch_row(noise, noise_map, gain, y, band[0])
        stretch_row(coarser, coarser_change, gain, y, band[0])
        stretch_row(luma, luma_change, gain, y, band[0])
        gains, changes, energies = row_of(gain, y), row_of(change, y), row_of(energy, y)
        for x in range(0, gain.shape[1], LANES):
            old = load(gains, x)
            excess = max(load(energies, x) / (variance * load(noise, x)) - allowance * (1 + old), 0)
            prior_variance = old + process_noise + change_weight * excess
            prior_variance += coarser_weight * load(coarser, x) + luma_weight * load(luma, x)
            store(changes, x, excess)
            store(gains, x, prior_variance / (1 + prior_variance))
        repeat_edges(gains, gain.shape[1])


@kernel
def blend_band(
    out: Array,
    residual: Array,
    coarser: Array,
    gain: Array,
    coarser_update: Array,
    scratch: Array,
    band: Band,
) -> None:
    for y in range(band[0], band[1], CELL):
        rows, residuals, gains = rows_of(out, y), rows_of(residual, y), row_of(gain, y // CELL)
        coarse, update = coarser_rows(coarser, y // CELL), coarser_rows(coarser_update, y // CELL)
        for x in range(0, out.shape[1], LANES):
            detail = load(residuals, x) - upsample(coarse, x)
            store(rows, x, spread_cells(gains, x) * detail + upsample(update, x))
        repeat_block_edges(rows, out.shape[1])


@kernel
def blend_finest_band(
    mean: Array,
    plane: Array,
    row_terms: Array,
    coarser: Array,
    gain: Array,
    coarser_update: Array,
    scratch: Array,
    band: Band,
) -> None:
    for y in range(band[0], band[1], CELL):
        rows, new, gains = rows_of(mean, y), rows_of(plane, y), row_of(gain, y // CELL)
        coarse, update = coarser_rows(coarser, y // CELL), coarser_rows(coarser_update, y // CELL)
        scales, offsets = spread_row_terms(row_terms, y, 0), spread_row_terms(row_terms, y, 1)
        for x in range(0, mean.shape[1], LANES):
            old = load(rows, x)
            detail = load(new, x) * scales + offsets - old - upsample(coarse, x)
            store(rows, x, old + spread_cells(gains, x) * detail + upsample(update, x))
        repeat_block_edges(rows, mean.shape[1])
