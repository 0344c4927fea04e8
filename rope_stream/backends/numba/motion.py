"""The motion search's kernels, and their buffers. See `backends.numpy.motion`."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rope_stream.backends import formulas, motion
from rope_stream.backends.geometry import (
    CELL,
    PHASE_BITS,
    SEARCH_PATCH,
    SUPPORT_REACH,
    PyramidLayout,
    cubic_weights,
)
from rope_stream.backends.interface import Motion
from rope_stream.backends.medians import median_of_9
from rope_stream.backends.motion import PRODUCTS, Match, SearchTuning
from rope_stream.backends.numba.pyramid import (
    RUN,
    add_halves,
    read_cells,
    sum_half_cells,
    warp_level,
)
from rope_stream.backends.numba.runtime.cores import Step
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.lanes import (
    Lanes,
    count_up,
    fill,
    join,
    sum_products,
    where,
)
from rope_stream.backends.numba.runtime.memory import Grid, Run, Span, loop, make_padded, runs, when
from rope_stream.image.levels import Array

BLOCK_RUN = 8
ROOT_EDGE = 2 * SEARCH_PATCH
"""Repeated samples beside the roots. A patch that lies further out would see no others."""
PATCH_COST, BLOCK_COST = 1000, 30
"""In samples."""
DOWN, ACROSS, ERROR, AT_REST, MOVES_ALONE = range(5)
"""The planes that `refine_blocks` fills."""


def _halve(plane: Grid, y: Any, x: Run) -> Any:
    rows = formulas.average(plane[2 * y, x * 2], plane[2 * y + 1, x * 2])
    return formulas.average(rows[::2], rows[1::2])


@vector_kernel()
def take_roots(roots: Grid, level: Grid, tuning: Grid, span: Span) -> None:
    search = tuning.read_fields(SearchTuning)
    for y in span.rows():
        for x in runs(roots.width, RUN // 2):
            samples = _halve(level, y, x).astype(np.float32)
            roots[y, x] = motion.take_root(samples, search).astype(np.int32)
        roots[y].repeat_edges(roots.width, ROOT_EDGE)


@vector_kernel()
def halve_roots(coarser: Grid, roots: Grid, span: Span) -> None:
    for plane in loop(0, 2):
        for y in span.rows():
            for x in runs(coarser.width, RUN // 2):
                coarser[plane, y, x] = _halve(roots[plane], y, x)
            coarser[plane, y].repeat_edges(coarser.width, ROOT_EDGE)


def _covary(first: Lanes, second: Lanes) -> Any:
    ones = fill(1, first.dtype, first.count)
    pairs = (first, second), (first, ones), (second, ones)
    return motion.covary(*(sum_products(*pair).astype(np.float32) for pair in pairs))


def _search_patch(now: Grid, before: Grid, top: Any, left: Any, parents: Sequence[Any]) -> Match:
    """A patch is one vector of lanes."""

    def read(plane: Grid, y: Any, x: Any) -> Any:
        return join([plane[y + n, Run(x, SEARCH_PATCH)] for n in range(SEARCH_PATCH)])

    own = read(now, top, left)
    slope_y = read(now, top + 1, left) - read(now, top - 1, left) >> 1
    slope_x = read(now, top, left + 1) - read(now, top, left - 1) >> 1

    def match(down: Any, across: Any) -> Match:
        y = top + (down >> PHASE_BITS)
        x = (left + (across >> PHASE_BITS)).clip(-SEARCH_PATCH - 1, before.width)
        upper, lower = (
            motion.shift_between(read(before, line, x), read(before, line, x + 1), across)
            for line in (y, y + 1)
        )
        t = own - motion.shift_between(upper, lower, down)
        return Match(down, across, _covary(slope_y, t), _covary(slope_x, t), _covary(t, t))

    slopes = _covary(slope_y, slope_y), _covary(slope_y, slope_x), _covary(slope_x, slope_x)
    return motion.find_best_match(parents, match, slopes, where)


@vector_kernel()
def search_patches(vectors: Grid, coarser: Grid, roots: Grid, span: Span) -> None:
    for y in span.rows():
        for x in loop(0, vectors.width):
            near_y, near_x = ([n >> 1, (n >> 1) + 2 * (n & 1) - 1] for n in (y, x))
            parents = [
                [coarser[n, row, column.clip(0, coarser.width - 1)] for n in range(2)]
                for row, column in itertools.product(near_y, near_x)
            ]
            best = _search_patch(roots[0], roots[1], y * SEARCH_PATCH, x * SEARCH_PATCH, parents)
            vectors[0, y, x], vectors[1, y, x] = 2 * best.down, 2 * best.across


@vector_kernel()
def multiply_slopes(
    sums: Grid, now: Grid, before: Grid, moved: Grid, cells: Any, span: Span
) -> None:
    """A block has one or two `cells` along its side."""

    def sum_row_of_cells(y: Any, out: list[Grid]) -> None:
        rows = [moved[CELL * y + n] for n in range(-1, CELL + 1)]
        for row in rows:  # Spans overlap here, but write the same.
            row.repeat_edges(moved.width, 2 * CELL)
        for x in runs(sums.width * (CELL * cells), RUN // 2):
            new, old = read_cells(now, y, x), read_cells(before, y, x)
            slope_y = [rows[n + 2][x] - rows[n][x] >> 1 for n in range(CELL)]
            slope_x = [row[x + 1] - row[x - 1] >> 1 for row in rows[1:-1]]
            t = [*map(np.subtract, new, (row[x] for row in rows[1:-1]))]
            at_rest = [*map(np.subtract, new, old)]
            pairs = (slope_y, slope_y), (slope_y, slope_x), (slope_x, slope_x)
            errors = (slope_y, t), (slope_x, t), (t, t), (at_rest, at_rest)
            for row, pair in zip(out, (*pairs, *errors), strict=True):
                row[x // 2] = sum_half_cells(*pair)

    for y in span.rows():
        for cell in loop(0, cells):
            out = [span.floats[PRODUCTS * cell + n] for n in range(PRODUCTS)]
            sum_row_of_cells(cells * y + cell, out)
        for n in loop(0, PRODUCTS):
            upper, lower = span.floats[n], span.floats[PRODUCTS + n]
            for x in runs(sums.width, BLOCK_RUN):
                with when(cells == 1):
                    sums[n, y, x] = add_halves(upper[x * 2])
                with when(cells == 2):
                    sums[n, y, x] = add_halves(add_halves(upper[x * 4]) + add_halves(lower[x * 4]))
            sums[n, y].repeat_edges(sums.width)


@vector_kernel()
def refine_blocks(
    blocks: Grid,
    texture: Grid,
    sums: Grid,
    patches: Grid,
    cells: Any,
    tuning: Grid,
    span: Span,
) -> None:
    search, pixels = tuning.read_fields(SearchTuning), (cells * cells * CELL**2).astype(np.float32)
    patch_bits = (2 * SEARCH_PATCH // CELL).bit_length() - cells
    for y in span.rows():
        for n in loop(0, PRODUCTS):
            rows = [sums[n, y + down] for down in (-1, 0, 1)]
            for x in runs(blocks.width, BLOCK_RUN):
                pooled = (formulas.pool(row[x - 1], row[x], row[x + 1]) for row in rows)
                span.floats[n, x] = formulas.pool(*pooled)
        for x in runs(blocks.width, BLOCK_RUN):
            own = [sums[n, y, x] for n in range(PRODUCTS)]
            around = [span.floats[n, x] for n in range(PRODUCTS)]
            *steps, error, at_rest, texture[y, x] = motion.refine_block(own, around, pixels, search)
            for axis, step in zip((DOWN, ACROSS), steps, strict=True):
                start = patches[axis, y >> patch_bits].take(
                    count_up(BLOCK_RUN) + x.start >> patch_bits
                )
                blocks[axis, y, x] = start.astype(np.float32) + step
            blocks[ERROR, y, x], blocks[AT_REST, y, x] = error, at_rest
            blocks[MOVES_ALONE, y, x] = motion.is_moving(error, at_rest, 0.0, search)
        for plane in (DOWN, ACROSS, MOVES_ALONE):
            blocks[plane, y].repeat_edges(blocks.width, SUPPORT_REACH)


@vector_kernel()
def choose_vectors(
    vectors: Grid, errors: Grid, blocks: Grid, level: Any, tuning: Grid, span: Span
) -> None:
    search, columns = tuning.read_fields(SearchTuning), span.floats[0]
    reach = range(-SUPPORT_REACH, SUPPORT_REACH + 1)
    for y in span.rows():
        for x in runs(blocks.width, BLOCK_RUN):
            columns[x] = sum(blocks[MOVES_ALONE, y + n, x] for n in reach)
        columns.repeat_edges(blocks.width, SUPPORT_REACH)
        for x in runs(blocks.width, BLOCK_RUN):
            error, at_rest = blocks[ERROR, y, x], blocks[AT_REST, y, x]
            moves = motion.is_moving(error, at_rest, sum(columns[x + n] for n in reach), search)
            errors[y, x] = np.minimum(error, at_rest)
            for axis in (DOWN, ACROSS):
                around = itertools.product((-1, 0, 1), repeat=2)
                median = median_of_9([blocks[axis, y + m, x + n] for m, n in around])
                vectors[axis, y, x] = where(moves, median * (1 << level), 0)


class Search:
    def __init__(self, geometry: PyramidLayout) -> None:
        self._geometry, (shapes, grids) = geometry, geometry.searches
        self.tuning = np.zeros(len(SearchTuning._fields), np.float32)
        self._roots = [make_padded((2, *shape), np.int16) for shape in shapes]
        self._patches = [make_padded((2, *grid), np.int32) for grid in (*grids, (1, 1))]
        """The last stays zero, for the coarsest search to start from."""
        self._moved = make_padded(geometry.groups[0].levels[geometry.search_level], geometry.dtype)
        blocks = geometry.blocks[0].shape
        self._sums, self._blocks = (make_padded((n, *blocks), "f4") for n in (PRODUCTS, 5))
        self.found = Motion(make_padded((2, *blocks), np.int32), *make_padded((2, *blocks), "f4"))

    def list_steps(self, now: Array, before: Array) -> Iterator[Step]:
        """Given the search's level of luma."""
        level, roots, patches = self._geometry.search_level, self._roots, self._patches
        for out, [plane] in zip(roots[0], (now, before), strict=True):
            yield Step(take_roots, len(out), out.size, (out, plane, self.tuning))
        for finer, coarser in itertools.pairwise(roots):
            yield Step(halve_roots, coarser.shape[1], coarser.size, (coarser, finer))
        for n in reversed(range(len(roots))):
            _, rows, columns = patches[n].shape
            arguments: tuple[Any, ...] = patches[n], patches[n + 1], roots[n]
            yield Step(search_patches, rows, rows * columns * PATCH_COST, arguments)

        moved, bits = self._moved, SEARCH_PATCH.bit_length()
        arguments = moved, before, patches[0], cubic_weights(), (0, 0), bits
        yield Step(warp_level, -(-moved.shape[1] >> bits), moved.size, arguments)
        (vectors, errors, texture), cells = self.found, self._geometry.block_side // CELL
        for kernel, *operands in (
            (multiply_slopes, self._sums, now[0], before[0], moved[0], cells),
            (refine_blocks, self._blocks, texture, self._sums, patches[0], cells, self.tuning),
            (choose_vectors, vectors, errors, self._blocks, level, self.tuning),
        ):
            yield Step(kernel, len(errors), errors.size * BLOCK_COST, tuple(operands))
