"""Kernels for the spatial filter. See `backends.numpy.spatial`."""

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.rows import (
    HALF,
    QUARTER,
    add_products,
    band_row,
    blur_down,
    blur_row,
    clear_row,
    collect_cells,
    spread_row,
    stretch_row,
    upsample_row,
)
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import ONE, ZERO, kernel, routine, step
from rope_stream.image.levels import Array


@routine
def prepare_subbands(scratch: Array, level: Array, coarser: Array, y: int) -> None:
    """Fill the three rows that `split_subbands` reads. The first two start a column early."""
    padded, row = scratch[0], level[y]
    upsample_row(scratch[2], coarser, y, padded)
    blur_down(scratch[1], level, y)
    for x in range(len(row)):
        padded[x + 1] = row[x]
    padded[0], padded[len(row) + 1] = row[0], row[len(row) - 1]


@step
def split_subbands(
    row: Array, smooth_down: Array, coarse: Array, x: int
) -> tuple[float, float, float, float]:
    smooth_across = HALF * row[x + 1] + QUARTER * (row[x] + row[x + 2])
    smooth = HALF * smooth_down[x + 1] + QUARTER * (smooth_down[x] + smooth_down[x + 2])
    across = smooth_down[x + 1] - smooth
    return smooth - coarse[x], across, smooth_across - smooth, row[x + 1] - smooth_across - across


@kernel
def measure_subbands(
    broad: Array,
    across: Array,
    down: Array,
    diagonal: Array,
    level: Array,
    coarser: Array,
    scratch: Array,
    band: Band,
) -> None:
    height, width = level.shape
    row, smooth_down, coarse = scratch[0], scratch[1], scratch[2]
    totals = scratch[3], scratch[4], scratch[5], scratch[6]
    for total in totals:
        clear_row(total, width)
    for cell_y in range(band[0], band[1]):
        for y in range(cell_y * CELL, (cell_y + 1) * CELL):
            prepare_subbands(scratch, level, coarser, min(y, height - 1))
            for x in range(width):
                subbands = split_subbands(row, smooth_down, coarse, x)
                totals[0][x] += subbands[0] * subbands[0]
                totals[1][x] += subbands[1] * subbands[1]
                totals[2][x] += subbands[2] * subbands[2]
                totals[3][x] += subbands[3] * subbands[3]
        collect_cells(broad[cell_y], totals[0], width)
        collect_cells(across[cell_y], totals[1], width)
        collect_cells(down[cell_y], totals[2], width)
        collect_cells(diagonal[cell_y], totals[3], width)


@step
def wiener_gain(energy: float, threshold: float) -> float:
    return energy * energy / (energy * energy + threshold * threshold)


@routine
def find_threshold(
    out: Array,
    kalman_gain: Array,
    noise_map: Array,
    floor_map: Array,
    noise_weight: float,
    floor: float,
    y: int,
    spare: Array,
) -> None:
    stretch_row(out, noise_map, kalman_gain, y)
    stretch_row(spare, floor_map, kalman_gain, y)
    left = kalman_gain[y]
    for x in range(len(left)):
        out[x] = noise_weight * (left[x] * out[x]) + floor * spare[x]


@kernel
def find_wiener_gain(
    gain: Array,
    energy: Array,
    kalman_gain: Array,
    noise_map: Array,
    floor_map: Array,
    noise_weight: float,
    floor: float,
    coarser_gain: Array,
    isolation: float,
    scratch: Array,
    band: Band,
) -> None:
    spare, threshold, energies, coarser = scratch[0], scratch[1], scratch[2], scratch[3]
    for y in range(band[0], band[1]):
        find_threshold(threshold, kalman_gain, noise_map, floor_map, noise_weight, floor, y, spare)
        blur_row(energies, energy, y, spare)
        stretch_row(coarser, coarser_gain, gain, y)
        gains = gain[y]
        for x in range(len(gains)):
            raised = threshold[x] * (ONE + isolation * (ONE - coarser[x]))
            gains[x] = wiener_gain(energies[x], raised)


@kernel
def shrink_subbands(
    out: Array,
    level: Array,
    coarser: Array,
    coarser_result: Array,
    broad: Array,
    across: Array,
    down: Array,
    diagonal: Array,
    scratch: Array,
    band: Band,
) -> None:
    row, smooth_down, coarse, base = scratch[0], scratch[1], scratch[2], scratch[3]
    gains = scratch[4], scratch[5], scratch[6], scratch[7]
    for y in range(band[0], band[1]):
        if y % CELL == 0 or y == band[0]:
            spread_row(gains[0], broad[y // CELL])
            spread_row(gains[1], across[y // CELL])
            spread_row(gains[2], down[y // CELL])
            spread_row(gains[3], diagonal[y // CELL])
        upsample_row(base, coarser_result, y, row)
        prepare_subbands(scratch, level, coarser, y)
        result = out[y]
        for x in range(len(result)):
            subbands = split_subbands(row, smooth_down, coarse, x)
            kept = gains[0][x] * subbands[0] + gains[1][x] * subbands[1]
            result[x] = base[x] + kept + gains[2][x] * subbands[2] + gains[3][x] * subbands[3]


@kernel
def measure_guided(
    energy: Array,
    covariance: Array,
    guide_energy: Array,
    level: Array,
    coarser: Array,
    guide: Array,
    coarser_guide: Array,
    scratch: Array,
    band: Band,
) -> None:
    height, width = level.shape
    spare, detail, guide_detail = scratch[0], scratch[1], scratch[2]
    totals = scratch[3], scratch[4], scratch[5]
    for total in totals:
        clear_row(total, width)
    for cell_y in range(band[0], band[1]):
        for y in range(cell_y * CELL, (cell_y + 1) * CELL):
            band_row(detail, level, coarser, min(y, height - 1), spare)
            band_row(guide_detail, guide, coarser_guide, min(y, height - 1), spare)
            add_products(totals[0], detail, detail, width)
            add_products(totals[1], detail, guide_detail, width)
            add_products(totals[2], guide_detail, guide_detail, width)
        collect_cells(energy[cell_y], totals[0], width)
        collect_cells(covariance[cell_y], totals[1], width)
        collect_cells(guide_energy[cell_y], totals[2], width)


@kernel
def find_guided_gains(
    gain: Array,
    guide_gain: Array,
    energy: Array,
    covariance: Array,
    guide_energy: Array,
    kalman_gain: Array,
    noise_map: Array,
    floor_map: Array,
    noise_weight: float,
    floor: float,
    guide_weight: float,
    scratch: Array,
    band: Band,
) -> None:
    spare, threshold = scratch[0], scratch[1]
    own, shared, guide = scratch[2], scratch[3], scratch[4]
    for y in range(band[0], band[1]):
        find_threshold(threshold, kalman_gain, noise_map, floor_map, noise_weight, floor, y, spare)
        blur_row(own, energy, y, spare)
        blur_row(shared, covariance, y, spare)
        blur_row(guide, guide_energy, y, spare)
        gains, guide_gains = gain[y], guide_gain[y]
        for x in range(len(gains)):
            slope = shared[x] / (guide[x] + guide_weight * threshold[x])
            kept = wiener_gain(max(own[x] - slope * shared[x], ZERO), threshold[x])
            gains[x], guide_gains[x] = kept, (ONE - kept) * slope


@kernel
def shrink_guided(
    out: Array,
    level: Array,
    coarser: Array,
    coarser_result: Array,
    guide: Array,
    coarser_guide: Array,
    gain: Array,
    guide_gain: Array,
    scratch: Array,
    band: Band,
) -> None:
    spare, detail, guide_detail, base = scratch[0], scratch[1], scratch[2], scratch[3]
    gains, guide_gains = scratch[4], scratch[5]
    for y in range(band[0], band[1]):
        if y % CELL == 0 or y == band[0]:
            spread_row(gains, gain[y // CELL])
            spread_row(guide_gains, guide_gain[y // CELL])
        band_row(detail, level, coarser, y, spare)
        band_row(guide_detail, guide, coarser_guide, y, spare)
        upsample_row(base, coarser_result, y, spare)
        result = out[y]
        for x in range(len(result)):
            result[x] = base[x] + gains[x] * detail[x] + guide_gains[x] * guide_detail[x]
