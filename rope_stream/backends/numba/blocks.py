"""Steps that the denoiser's kernels share. A block is a row of cells, LANES samples wide."""

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.runtime.jit import step
from rope_stream.backends.numba.runtime.lanes import (
    LANES,
    Lanes,
    add_pairs,
    add_rows,
    fill,
    interleave,
    stack,
)
from rope_stream.backends.numba.runtime.memory import (
    Row,
    Rows,
    load,
    repeat_edges,
    row_of,
    rows_of,
    store,
    store_first_quarter,
)
from rope_stream.image.levels import Array


@step
def coarser_rows(coarser: Array, cell_y: int) -> Rows:
    """What `upsample` reads for a row of cells."""
    return rows_of(coarser, 2 * cell_y - 1)


@step
def _upsample_across(row: Row, x: int) -> Lanes:
    middle = 3 * load(row, x)
    return interleave(middle + load(row, x - 1), middle + load(row, x + 1))


@step
def upsample_times_16(rows: Rows, x: int) -> Lanes:
    above, upper = _upsample_across(rows[0], x >> 1), _upsample_across(rows[1], x >> 1)
    lower, below = _upsample_across(rows[2], x >> 1), _upsample_across(rows[3], x >> 1)
    return 3 * stack(upper, upper, lower, lower) + stack(above, lower, upper, below)


@step
def upsample(rows: Rows, x: int) -> Lanes:
    """The block at column x of the next finer level."""
    return upsample_times_16(rows, x) * (1 / 16)


@step
def spread_cells(cells: Row, x: int) -> Lanes:
    run = load(cells, x >> 2)
    run = interleave(run, run)
    run = interleave(run, run)
    return stack(run, run, run, run)


@step
def store_cell_means(cells: Row, x: int, block: Lanes, scale: float) -> None:
    sums = add_rows(block)
    sums = add_pairs(sums, sums)
    store_first_quarter(cells, x >> 2, add_pairs(sums, sums) * (scale / CELL**2))


@step
def repeat_block_edges(rows: Rows, width: int) -> None:
    for row in rows:
        repeat_edges(row, width)


@step
def spread_row_terms(row_terms: Array, y: int, column: int) -> Lanes:
    a, b, c, d = rows_of(row_terms, y)
    return stack(fill(a[column]), fill(b[column]), fill(c[column]), fill(d[column]))


@step
def blur_across(rows: Row | Rows, x: int) -> Lanes:
    """1-2-1, and not yet divided by 4."""
    return 2 * load(rows, x) + (load(rows, x - 1) + load(rows, x + 1))


@step
def blur_cells(cells: Array, y: int, x: int) -> Lanes:
    outer = blur_across(row_of(cells, y - 1), x) + blur_across(row_of(cells, y + 1), x)
    return (2 * blur_across(row_of(cells, y), x) + outer) * (1 / 16)


@step
def stretch_row(out: Row, grid: Array, like: Array, y: int, first_y: int) -> None:
    """For y counting up from `first_y`. `out` is left as it is while the grid's row is the same."""
    height, width = like.shape
    down, across = (grid.shape[0] << 15) // height, (grid.shape[1] << 15) // width
    source = (2 * y + 1) * down >> 16
    if y == first_y or source != (2 * y - 1) * down >> 16:
        row = row_of(grid, source)
        if across == 1 << 15:
            for x in range(0, width, LANES):
                store(out, x, load(row, x))
        elif across == 1 << 14:
            for x in range(0, width, LANES):
                store(out, x, interleave(load(row, x >> 1), load(row, x >> 1)))
        else:
            for x in range(width):
                out[x] = row[(2 * x + 1) * across >> 16]
