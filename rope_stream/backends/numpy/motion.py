"""The motion search, as the reference for the others. See `backends.motion`."""

import itertools
from typing import Any

import numpy as np

from rope_stream.backends import formulas, motion
from rope_stream.backends.geometry import (
    CELL,
    PHASE_BITS,
    SEARCH_PATCH,
    SUPPORT_REACH,
    PyramidLayout,
    Shape,
)
from rope_stream.backends.interface import Motion
from rope_stream.backends.medians import median_of_9
from rope_stream.backends.motion import Match, SearchTuning
from rope_stream.backends.numpy.pyramid import (
    COLUMNS,
    ROWS,
    list_around,
    neighbours,
    pool_cells,
    sum_cells,
    warp,
)
from rope_stream.backends.numpy.survey import pad_to
from rope_stream.image.levels import Array


def _halve(planes: Array, shape: Shape) -> Array:
    """By plain means, which keep more to match by than the pyramid's filter does."""
    planes = pad_to(planes, 2 * shape[0], 2 * shape[1])
    rows = formulas.average(planes[:, ::2], planes[:, 1::2])
    halved: Array = formulas.average(rows[..., ::2], rows[..., 1::2])
    return halved


def _read(plane: Array, rows: Array, columns: Array) -> Array:
    height, width = plane.shape
    samples: Array = plane.take(rows.clip(0, height - 1) * width + columns.clip(0, width - 1))
    return samples


def _add_up(samples: Array) -> Array:
    total: Array = samples.sum(axis=(ROWS, COLUMNS), keepdims=True).astype(np.float32)
    return total


def _covary(first: Array, second: Array) -> Any:
    return motion.covary(_add_up(first.astype(np.int32) * second), _add_up(first), _add_up(second))


def _search_patches(now: Array, before: Array, coarser: Array, grid: Shape) -> Array:
    """Each patch's vector, in the next finer level's pixels."""
    y, x, row, column = np.ogrid[: grid[0], : grid[1], :SEARCH_PATCH, :SEARCH_PATCH]
    rows, columns = y * SEARCH_PATCH + row, x * SEARCH_PATCH + column
    own = _read(now, rows, columns)
    slope_y = _read(now, rows + 1, columns) - _read(now, rows - 1, columns) >> 1
    slope_x = _read(now, rows, columns + 1) - _read(now, rows, columns - 1) >> 1

    def match(down: Array, across: Array) -> Match:
        top, left = rows + (down >> PHASE_BITS), columns + (across >> PHASE_BITS)
        upper, lower = (
            motion.shift_between(_read(before, line, left), _read(before, line, left + 1), across)
            for line in (top, top + 1)
        )
        t = own - motion.shift_between(upper, lower, down)
        return Match(down, across, _covary(slope_y, t), _covary(slope_x, t), _covary(t, t))

    near_y, near_x = ([n >> 1, (n >> 1) + 2 * (n & 1) - 1] for n in (y, x))
    places = itertools.product(near_y, near_x)
    parents = [(_read(coarser[0], *place), _read(coarser[1], *place)) for place in places]
    slopes = _covary(slope_y, slope_y), _covary(slope_y, slope_x), _covary(slope_x, slope_x)
    best = motion.find_best_match(parents, match, slopes, np.where)
    return 2 * np.array([best.down, best.across], np.int32)[..., 0, 0]


def _sum_products(now: Array, before: Array, moved: Array, geometry: PyramidLayout) -> Array:
    """Each block's PRODUCTS."""
    (height, width), side = geometry.blocks[0].shape, geometry.block_side
    size = height * side, width * side
    slopes = (neighbours(pad_to(moved, size[0] + 1, size[1] + 1), axis) for axis in (ROWS, COLUMNS))
    y, x = (pad_to(after - earlier >> 1, *size) for earlier, _, after in slopes)
    t, at_rest = pad_to(now - moved, *size), pad_to(now - before, *size)
    pairs = (y, y), (y, x), (x, x), (y, t), (x, t), (t, t), (at_rest, at_rest)
    sums = np.concatenate([sum_cells(*pair) for pair in pairs])
    if side > CELL:
        sums = sums[:, ::2] + sums[:, 1::2]
        sums = sums[..., ::2] + sums[..., 1::2]
    return sums


def find_motion(now: Array, before: Array, geometry: PyramidLayout, search: SearchTuning) -> Motion:
    """From the search's level of luma."""
    level, (shapes, grids) = geometry.search_level, geometry.searches
    samples = _halve(np.concatenate([now, before]), shapes[0]).astype(np.float32)
    roots = [motion.take_root(samples, search).astype(np.int16)]
    for shape in shapes[1:]:
        roots.append(_halve(roots[-1], shape))
    patches = np.zeros((2, 1, 1), np.int32)
    for (new, old), grid in zip(reversed(roots), reversed(grids), strict=True):
        patches = _search_patches(new, old, patches, grid)

    moved = warp(before, patches, SEARCH_PATCH.bit_length(), (0, 0))
    sums = _sum_products(now, before, moved, geometry)
    side = geometry.block_side
    *steps, errors, at_rest, texture = motion.refine_block(
        [*sums], [*pool_cells(sums)], side**2, search
    )
    blocks = patches.repeat(2 * SEARCH_PATCH // side, ROWS).repeat(
        2 * SEARCH_PATCH // side, COLUMNS
    )
    refined = pad_to(blocks, *errors.shape).astype(np.float32) + np.array(steps)

    moves_alone = motion.is_moving(errors, at_rest, 0.0, search).astype(np.float32)
    moves = motion.is_moving(errors, at_rest, sum(list_around(moves_alone, SUPPORT_REACH)), search)
    medians = np.array([median_of_9(list_around(part, 1)) for part in refined])
    vectors = (medians * (1 << level)).astype(np.int32) * moves
    return Motion(vectors, np.minimum(errors, at_rest), texture)
