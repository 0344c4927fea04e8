"""Kernels for the spatial filter. See `backends.numpy.spatial`."""

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.blocks import (
    blur_cells,
    coarser_rows,
    repeat_block_edges,
    spread_cells,
    store_cell_means,
    stretch_row,
    upsample,
    upsample_times_16,
)
from rope_stream.backends.numba.runtime.cores import Band
from rope_stream.backends.numba.runtime.jit import kernel, step
from rope_stream.backends.numba.runtime.lanes import LANES, Lanes
from rope_stream.backends.numba.runtime.memory import (
    Rows,
    load,
    repeat_edges,
    row_of,
    rows_of,
    store,
)
from rope_stream.image.levels import Array


@step
def sharpen_across(rows: Rows, x: int) -> Lanes:
    return 2 * load(rows, x) - (load(rows, x - 1) + load(rows, x + 1))


@step
def split_subbands(
    above: Rows, rows: Rows, below: Rows, coarse: Rows, x: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Each is 16 times its true size, which saves dividing at every step."""
    middle, high_across = load(rows, x), sharpen_across(rows, x)
    across = 2 * high_across + (sharpen_across(above, x) + sharpen_across(below, x))
    diagonal = 4 * high_across - across
    down = 4 * (2 * middle - (load(above, x) + load(below, x))) - diagonal
    broad = 16 * middle - upsample_times_16(coarse, x) - 4 * high_across - down
    return broad, across, down, diagonal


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
    for cell_y in range(band[0], band[1]):
        y, coarse = cell_y * CELL, coarser_rows(coarser, cell_y)
        above, rows, below = rows_of(level, y - 1), rows_of(level, y), rows_of(level, y + 1)
        cells = (
            row_of(broad, cell_y),
            row_of(across, cell_y),
            row_of(down, cell_y),
            row_of(diagonal, cell_y),
        )
        for x in range(0, level.shape[1], LANES):
            a, b, c, d = split_subbands(above, rows, below, coarse, x)
            store_cell_means(cells[0], x, a * a, 1 / 16**2)
            store_cell_means(cells[1], x, b * b, 1 / 16**2)
            store_cell_means(cells[2], x, c * c, 1 / 16**2)
            store_cell_means(cells[3], x, d * d, 1 / 16**2)
        repeat_block_edges(cells, broad.shape[1])


@step
def wiener_gain(energy: Lanes, threshold: Lanes) -> Lanes:
    return energy * energy / (energy * energy + threshold * threshold)


@kernel
def find_subband_gains(
    broad: Array,
    across: Array,
    down: Array,
    diagonal: Array,
    broad_energy: Array,
    across_energy: Array,
    down_energy: Array,
    diagonal_energy: Array,
    coarser_broad: Array,
    coarser_across: Array,
    coarser_down: Array,
    kalman_gain: Array,
    noise_map: Array,
    floor_map: Array,
    broad_weight: float,
    oriented_weight: float,
    diagonal_weight: float,
    floor: float,
    isolation: float,
    scratch: Array,
    band: Band,
) -> None:
    noise, floors, vouching = row_of(scratch, 0), row_of(scratch, 1), rows_of(scratch, 2)
    for y in range(band[0], band[1]):
        stretch_row(noise, noise_map, broad, y, band[0])
        stretch_row(floors, floor_map, broad, y, band[0])
        stretch_row(vouching[0], coarser_broad, broad, y, band[0])
        stretch_row(vouching[1], coarser_across, broad, y, band[0])
        stretch_row(vouching[2], coarser_down, broad, y, band[0])
        for x in range(0, broad.shape[1], LANES):
            left = load(row_of(kalman_gain, y), x) * load(noise, x)
            least, coarser = floor * load(floors, x), load(vouching[0], x)
            threshold = (broad_weight * left + least) * (1 + isolation * (1 - coarser))
            broad_gain = wiener_gain(blur_cells(broad_energy, y, x), threshold)
            store(row_of(broad, y), x, broad_gain)
            threshold = (diagonal_weight * left + least) * (1 + isolation * (1 - broad_gain))
            store(row_of(diagonal, y), x, wiener_gain(blur_cells(diagonal_energy, y, x), threshold))
            oriented = oriented_weight * left + least
            threshold = oriented * (1 + isolation * (1 - load(vouching[1], x)))
            store(row_of(across, y), x, wiener_gain(blur_cells(across_energy, y, x), threshold))
            threshold = oriented * (1 + isolation * (1 - load(vouching[2], x)))
            store(row_of(down, y), x, wiener_gain(blur_cells(down_energy, y, x), threshold))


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
    scale: float,
    offset: float,
    scratch: Array,
    band: Band,
) -> None:
    for y in range(band[0], band[1], CELL):
        above, rows, below = rows_of(level, y - 1), rows_of(level, y), rows_of(level, y + 1)
        cell_y, results = y // CELL, rows_of(out, y)
        coarse, base = coarser_rows(coarser, cell_y), coarser_rows(coarser_result, cell_y)
        for x in range(0, out.shape[1], LANES):
            a, b, c, d = split_subbands(above, rows, below, coarse, x)
            result = upsample_times_16(base, x) + a * spread_cells(row_of(broad, cell_y), x)
            result += b * spread_cells(row_of(across, cell_y), x)
            result += c * spread_cells(row_of(down, cell_y), x)
            result += d * spread_cells(row_of(diagonal, cell_y), x)
            store(results, x, result * (scale / 16) + offset)
        repeat_block_edges(results, out.shape[1])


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
    for cell_y in range(band[0], band[1]):
        rows, coarse = rows_of(level, cell_y * CELL), coarser_rows(coarser, cell_y)
        guide_rows, coarse_guide = (
            rows_of(guide, cell_y * CELL),
            coarser_rows(coarser_guide, cell_y),
        )
        cells = row_of(energy, cell_y), row_of(covariance, cell_y), row_of(guide_energy, cell_y)
        for x in range(0, level.shape[1], LANES):
            detail = load(rows, x) - upsample(coarse, x)
            guide_detail = load(guide_rows, x) - upsample(coarse_guide, x)
            store_cell_means(cells[0], x, detail * detail, 1.0)
            store_cell_means(cells[1], x, detail * guide_detail, 1.0)
            store_cell_means(cells[2], x, guide_detail * guide_detail, 1.0)
        for row in cells:
            repeat_edges(row, energy.shape[1])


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
    noise, floors = row_of(scratch, 0), row_of(scratch, 1)
    for y in range(band[0], band[1]):
        stretch_row(noise, noise_map, gain, y, band[0])
        stretch_row(floors, floor_map, gain, y, band[0])
        gains, guide_gains, left = row_of(gain, y), row_of(guide_gain, y), row_of(kalman_gain, y)
        for x in range(0, gain.shape[1], LANES):
            threshold = noise_weight * (load(left, x) * load(noise, x)) + floor * load(floors, x)
            shared = blur_cells(covariance, y, x)
            slope = shared / (blur_cells(guide_energy, y, x) + guide_weight * threshold)
            kept = wiener_gain(max(blur_cells(energy, y, x) - slope * shared, 0), threshold)
            store(gains, x, kept)
            store(guide_gains, x, (1 - kept) * slope)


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
    scale: float,
    offset: float,
    scratch: Array,
    band: Band,
) -> None:
    for y in range(band[0], band[1], CELL):
        cell_y, results = y // CELL, rows_of(out, y)
        rows, coarse = rows_of(level, y), coarser_rows(coarser, cell_y)
        guide_rows, coarse_guide = rows_of(guide, y), coarser_rows(coarser_guide, cell_y)
        base = coarser_rows(coarser_result, cell_y)
        gains, guide_gains = row_of(gain, cell_y), row_of(guide_gain, cell_y)
        for x in range(0, out.shape[1], LANES):
            result = upsample(base, x)
            result += spread_cells(gains, x) * (load(rows, x) - upsample(coarse, x))
            guide_detail = load(guide_rows, x) - upsample(coarse_guide, x)
            result += spread_cells(guide_gains, x) * guide_detail
            store(results, x, result * scale + offset)
        repeat_block_edges(results, out.shape[1])
