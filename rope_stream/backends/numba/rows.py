"""Steps on one row, which the denoiser's kernels share. Each is a loop that vectorises."""

from rope_stream.backends.constants import CELL
from rope_stream.backends.numba.runtime.jit import f32, routine, u32
from rope_stream.image.levels import Array

QUARTER, HALF, THREE_QUARTERS = f32(0.25), f32(0.5), f32(0.75)


@routine
def upsample_row(out: Array, coarse: Array, y: int, spare: Array) -> None:
    """Row y of the next finer level."""
    width = coarse.shape[1]
    near, far = coarse[y >> 1], coarse[min(max((y >> 1) + 2 * (y & 1) - 1, 0), len(coarse) - 1)]
    for x in range(width):
        spare[u32(x + 1)] = THREE_QUARTERS * near[x] + QUARTER * far[x]
    spare[0], spare[width + 1] = spare[1], spare[width]
    for x in range(width):
        middle = THREE_QUARTERS * spare[x + 1]
        out[2 * x] = middle + QUARTER * spare[x]
        out[2 * x + 1] = middle + QUARTER * spare[x + 2]


@routine
def band_row(out: Array, level: Array, coarser: Array, y: int, spare: Array) -> None:
    upsample_row(out, coarser, y, spare)
    row = level[y]
    for x in range(len(row)):
        out[x] = row[x] - out[x]


@routine
def spread_row(out: Array, cells: Array) -> None:
    for x in range(len(cells)):
        for n in range(CELL):
            out[CELL * x + n] = cells[x]


@routine
def add_products(totals: Array, first: Array, second: Array, width: int) -> None:
    for x in range(width):
        totals[x] += first[x] * second[x]


@routine
def collect_cells(cells: Array, totals: Array, width: int) -> None:
    """Turn each column's total over a row of cells into the cells' means, and zero the totals."""
    for x in range(width, CELL * len(cells)):
        totals[x] = totals[width - 1]
    for x in range(len(cells)):
        total = f32(0)
        for n in range(CELL):
            total += totals[CELL * x + n]
        cells[x] = total * f32(1 / CELL**2)
    clear_row(totals, width)


@routine
def clear_row(row: Array, width: int) -> None:
    for x in range(width):
        row[x] = 0


@routine
def blur_down(out: Array, plane: Array, y: int) -> None:
    """1-2-1 down the columns. `out` starts one column to the left, and repeats both edges."""
    above, row, below = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, len(plane) - 1)]
    for x in range(len(row)):
        out[x + 1] = HALF * row[x] + QUARTER * (above[x] + below[x])
    out[0], out[len(row) + 1] = out[1], out[len(row)]


@routine
def blur_row(out: Array, plane: Array, y: int, spare: Array) -> None:
    blur_down(spare, plane, y)
    for x in range(plane.shape[1]):
        out[x] = HALF * spare[x + 1] + QUARTER * (spare[x] + spare[x + 2])


@routine
def stretch_row(out: Array, grid: Array, like: Array, y: int) -> None:
    height, width = like.shape
    row = grid[(2 * y + 1) * ((len(grid) << 15) // height) >> 16]
    step = (len(row) << 15) // width
    for x in range(width):
        out[x] = row[u32((2 * x + 1) * step >> 16)]
