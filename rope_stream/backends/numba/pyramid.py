"""Kernels that build, collapse and warp pyramids. See `backends.numpy.pyramid`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends import formulas
from rope_stream.backends.geometry import CELL, PHASE_BITS
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.lanes import Lanes, interleave, sum_pairs, where
from rope_stream.backends.numba.runtime.memory import Grid, Run, Span, loop, runs, when
from rope_stream.image.picture import U16_BITS

RUN = 32
"""Samples: one register of AVX-512."""
BLOCK_RUN = 16
"""The same for the warp, whose blocks are no wider."""
WARP_AHEAD = 96
"""Samples to the right that it prefetches. It reads too many rows for the CPU to foresee."""
WIDENED_RING = 0
"""The first of four scratch rows."""
WIDE_EDGE = 32
"""Repeated samples beside a level that is warped or averaged, which reads that far beyond it."""


def to_samples(codes: Any, shift: Any, dtype: np.dtype[Any]) -> Any:
    """`shift` turns the codes into 16-bit units."""
    u16 = codes.astype(np.uint16) * (1 << shift)
    return (u16 >> 1).view(dtype) if dtype == np.int16 else u16.astype(dtype) << U16_BITS - 1


def read_cells(plane: Grid, y: Any, x: Run) -> list[Any]:
    """The rows of a run, in a row of cells."""
    return [plane[CELL * y + n, x] for n in range(CELL)]


def prefetch_cells(plane: Grid, y: Any, x: Run) -> None:
    for n in range(CELL):
        plane.prefetch(CELL * y + n, x)


def write_cells(plane: Grid, y: Any, x: Run, rows: Any) -> None:
    for n, row in enumerate(rows):
        plane[CELL * y + n, x] = row


def repeat_cell_edges(plane: Grid, y: Any, count: int = 1) -> None:
    for n in range(CELL):
        plane[CELL * y + n].repeat_edges(plane.width, count)


def widen(row: Grid, x: Run) -> Any:
    """A run of the next finer level's columns."""
    half = x // 2
    return interleave(*(formulas.interpolate(row[half], row[half + n]) for n in (-1, 1)))


def heighten(rows: Iterable[Any]) -> list[Any]:
    """A row of cells of the next finer level, from the four rows around it."""
    above, upper, lower, below = rows
    pairs = (upper, above), (upper, lower), (lower, upper), (lower, below)
    return [formulas.interpolate(near, far) for near, far in pairs]


def upsample(coarser: Grid, y: Any, span: Span) -> Callable[[Run], list[Any]]:
    """Gives runs of a row of cells of the next finer level. Call it for each row of the span.

    Widened rows are kept in a ring, since each serves two rows of cells.
    """
    for row in loop(2 * y + where(y == span.first, -1, 1), 2 * y + 3):
        for x in runs(2 * coarser.width, 2 * RUN):
            span.samples[WIDENED_RING + (row & 3), x] = widen(coarser[row], x)
    rows = [span.samples[WIDENED_RING + (2 * y + n & 3)] for n in (-1, 0, 1, 2)]
    return lambda x: heighten(row[x] for row in rows)


def sum_half_cells(first: Sequence[Lanes], second: Sequence[Lanes]) -> Any:
    """Of the products in the left half and in the right half of each cell."""
    a, b, c, d = map(sum_pairs, first, second)
    return (a + b) + (c + d)


def add_halves(halves: Any) -> Any:
    return halves[::2] + halves[1::2]


class Codes(NamedTuple):
    """The finest level of a new frame. It is kept as it came in, which takes half the memory."""

    planes: Grid
    shift: Any
    row_terms: Grid


def _convert(codes: Any, shift: Any, terms: Sequence[Lanes]) -> Any:
    return formulas.correct_row(to_samples(codes, shift, terms[0].dtype), *terms)


def read_rows(
    level: Grid | Codes, plane: Any, top: Any, count: int = CELL
) -> Callable[[Run], list[Any]]:
    """Gives runs of that many rows."""
    grid = (level.planes if isinstance(level, Codes) else level)[plane]
    rows = [grid[top + n] for n in range(count)]
    if isinstance(level, Codes):
        terms = [level.row_terms[plane, top + n].numbers(2) for n in range(count)]
        return lambda x: [
            _convert(row[x], level.shift, own) for row, own in zip(rows, terms, strict=True)
        ]
    return lambda x: [row[x] for row in rows]


def prefetch_level(level: Grid | Codes, plane: Any, y: Any, x: Run) -> None:
    prefetch_cells((level.planes if isinstance(level, Codes) else level)[plane], y, x)


def _halve_rows(coarser: Grid, y: Any, rows: Sequence[Grid], width: Any, spare: Grid) -> None:
    for x in runs(width, RUN):
        spare[x] = formulas.halve(*(row[x] for row in rows))
    spare.repeat_edges(width, RUN)
    for x in runs(coarser.width, RUN):
        coarser[y, x] = formulas.halve(*(spare[x * 2 + n] for n in (-1, 0, 1, 2))).every_second()
        coarser.prefetch(y + 1, x)
    coarser[y].repeat_edges(coarser.width, CELL)


@vector_kernel()
def load_plane(kept: Codes, plane: Any, source: Grid, coarser: Grid, span: Span) -> None:
    """Keep the codes and fill the next level. Spans overlap, but write the same there."""
    own, spare = kept.planes[plane], span.samples[4]
    for y in loop(span.first - 1, span.end):
        for row in loop(2 * y + 1, 2 * y + 3):
            terms = kept.row_terms[plane, row].numbers(2)
            for x in runs(own.width, 2 * RUN):
                own[row, x] = codes = source[row, x]
                span.samples[row & 3, x] = _convert(codes, kept.shift, terms)
                source.prefetch(row + 2, x)
                own.prefetch(row + 2, x)
        with when(y >= span.first):
            rows = [span.samples[2 * y + n & 3] for n in (-1, 0, 1, 2)]
            _halve_rows(coarser[plane], y, rows, own.width, spare)


def _average_all(parts: list[Any]) -> Any:
    return (
        parts[0]
        if len(parts) == 1
        else _average_all([*map(formulas.average, parts[::2], parts[1::2])])
    )


@vector_kernel()
def average_luma(
    guide: Grid, luma: Grid, rows: Sequence[object], columns: Sequence[object], span: Span
) -> None:
    """`rows` and `columns` have an item for each luma sample that shares a chroma sample."""
    for y in span.rows():
        for x in runs(guide.width, RUN):
            means = [
                [
                    luma[0, len(rows) * y + row, x * len(columns) + column]
                    for row in range(len(rows))
                ]
                for column in range(len(columns))
            ]
            mean = _average_all([*map(_average_all, means)])
            while len(mean) > RUN:
                mean = mean.every_second()
            guide[0, y, x] = mean
            guide.prefetch(0, y + 1, x)


@vector_kernel()
def halve_level(coarser: Grid, level: Grid, span: Span) -> None:
    for plane in loop(0, level.shape[0]):
        for y in span.rows():
            rows = [level[plane, 2 * y + n] for n in (-1, 0, 1, 2)]
            _halve_rows(coarser[plane], y, rows, level.width, span.samples[0])


@vector_kernel()
def subtract_coarser(band: Grid, level: Grid | Codes, coarser: Grid, span: Span) -> None:
    for plane in loop(0, band.shape[0]):
        for y in span.rows():
            smooth, read = upsample(coarser[plane], y, span), read_rows(level, plane, CELL * y)
            for x in runs(band.width, RUN):
                write_cells(band[plane], y, x, map(np.subtract, read(x), smooth(x)))
                prefetch_level(level, plane, y + 1, x)
                prefetch_level(band, plane, y + 1, x)
            repeat_cell_edges(band[plane], y)


@vector_kernel()
def add_coarser(level: Grid, band: Grid, coarser: Grid, span: Span) -> None:
    for plane in loop(0, level.shape[0]):
        for y in span.rows():
            smooth = upsample(coarser[plane], y, span)
            for x in runs(level.width, RUN):
                rows = smooth(x), read_cells(band[plane], y, x)
                write_cells(level[plane], y, x, map(formulas.add_detail, *rows))
                prefetch_cells(level[plane], y + 1, x)
                prefetch_cells(band[plane], y + 1, x)
            repeat_cell_edges(level[plane], y, WIDE_EDGE)


def _warp_run(
    out: Grid, level: Grid, top: Any, rows: Any, x: Run, vector: Any, weights: Grid, spare: Grid
) -> None:
    (dy, dx), phases = vector, (1 << PHASE_BITS) - 1
    row_weights, column_weights = (weights[part & phases].numbers(4) for part in vector)
    source_top = top + (dy >> PHASE_BITS) - 1
    source = Run((x.start + (dx >> PHASE_BITS)).clip(-BLOCK_RUN - 2, level.width), BLOCK_RUN)
    is_inside = (source_top >= 0) & (source_top + rows + 3 <= level.height)
    for inside, grid in ((True, level.unclamped()), (False, level)):
        with when(is_inside == inside):
            for n in loop(0, rows + 3):
                taps = tuple(grid[source_top + n, source + tap] for tap in (-1, 0, 1, 2))
                spare[Run(n * BLOCK_RUN, BLOCK_RUN)] = formulas.resample(taps, column_weights)
                level.prefetch(source_top + n, source + WARP_AHEAD)
    for y in loop(0, rows, CELL):
        across = [spare[Run((y + n) * BLOCK_RUN, BLOCK_RUN)] for n in range(CELL + 3)]
        for n in range(CELL):
            out.unclamped()[top + y + n, x] = formulas.resample(across[n : n + 4], row_weights)
            out.prefetch(top + y + n, x + WARP_AHEAD)


@vector_kernel()
def warp_level(
    out: Grid,
    level: Grid,
    vectors: Grid,
    weights: Grid,
    subsampling: Any,
    block_bits: Any,
    span: Span,
) -> None:
    """The span is of rows of blocks. A run wider than its block is overwritten by the next."""
    down, across = subsampling
    for plane in loop(0, level.shape[0]):
        for block_y in span.rows():
            top = block_y << block_bits - down
            rows = np.minimum(1 << block_bits - down, level.height - top)
            for left in loop(0, level.width, np.minimum(1 << block_bits - across, BLOCK_RUN)):
                block_x = np.minimum(left >> block_bits - across, vectors.width - 1)
                vector = (
                    vectors[0, block_y, block_x] >> down,
                    vectors[1, block_y, block_x] >> across,
                )
                _warp_run(
                    out[plane],
                    level[plane],
                    top,
                    rows,
                    Run(left, BLOCK_RUN),
                    vector,
                    weights,
                    span.samples[0],
                )
