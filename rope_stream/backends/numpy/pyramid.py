"""Moving between a picture, the levels of its pyramid and their cells. Edges are repeated.

Arrays have an axis for the planes of a group, and then rows and columns.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rope_stream.backends import formulas
from rope_stream.backends.geometry import CELL, PHASE_BITS, Group, PyramidLayout, cubic_weights
from rope_stream.backends.numpy.survey import pad_to
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_BITS, U16_MAX, Picture

ROWS, COLUMNS = -2, -1


def to_samples(codes: Array, depth: int, geometry: PyramidLayout) -> Array:
    return ((codes.astype(np.int64) << geometry.sample_bits) >> depth).astype(geometry.dtype)


def to_picture(levels: Sequence[Array], like: Picture, geometry: PyramidLayout) -> Picture:
    """From the finest level of each plane."""
    planes = [level[:h, :w] for level, (h, w) in zip(levels, geometry.planes, strict=True)]
    if (spare := geometry.sample_bits - U16_BITS) > 0:
        planes = [np.minimum((plane >> spare - 1) + 1 >> 1, U16_MAX) for plane in planes]
    codes = (p.view(np.uint16) if p.itemsize == 2 else p.astype(np.uint16) for p in planes)
    return replace(like, planes=tuple(codes), encoding=geometry.denoised_encoding(like.encoding))


def _pick(level: Array, axis: int, places: Array) -> Array:
    return level.take(places, axis, mode="clip")


def neighbours(level: Array, axis: int) -> list[Array]:
    """The sample before, the sample itself, and the sample after."""
    return [_pick(level, axis, np.arange(level.shape[axis]) + step) for step in (-1, 0, 1)]


def list_around(plane: Array, reach: int) -> list[Array]:
    """The neighbours in a square, row by row."""
    (height, width), wider = plane.shape, np.pad(plane, reach, "edge")
    places = itertools.product(range(2 * reach + 1), repeat=2)
    return [wider[y : y + height, x : x + width] for y, x in places]


def build_levels(finest: Array, group: Group) -> list[Array]:
    levels = [finest]
    for shape in group.levels[1:]:
        level = levels[-1]
        for axis in (ROWS, COLUMNS):
            firsts = 2 * np.arange(shape[axis])
            level = formulas.halve(*(_pick(level, axis, firsts + n) for n in (-1, 0, 1, 2)))
        levels.append(level)
    return levels


def average_luma(luma: Array, chroma: Group) -> Array:
    """The finest level of luma, at the size of chroma's."""
    for axis, bits in zip((ROWS, COLUMNS), chroma.subsampling, strict=True):
        luma = _pick(luma, axis, np.arange(chroma.levels[0][axis] << bits))
        for _ in range(bits):
            firsts = np.arange(0, luma.shape[axis], 2)
            luma = formulas.average(_pick(luma, axis, firsts), _pick(luma, axis, firsts + 1))
    return luma


def upsample(coarser: Array, like: Array) -> Array:
    for axis in (COLUMNS, ROWS):
        places = np.arange(like.shape[axis])
        near, far = places // 2, places // 2 + 2 * (places % 2) - 1
        coarser = formulas.interpolate(_pick(coarser, axis, near), _pick(coarser, axis, far))
    return coarser


def to_bands(levels: list[Array]) -> list[Array]:
    pairs = itertools.pairwise(levels)
    return [*(level - upsample(coarser, level) for level, coarser in pairs), levels[-1]]


def collapse(bands: list[Array]) -> Array:
    level = bands[-1]
    for band in reversed(bands[:-1]):
        level = formulas.add_detail(upsample(level, band), band)
    return level


def warp(level: Array, vectors: Array, block_bits: int, subsampling: tuple[int, int]) -> Array:
    """Fill each block from where its vector points."""
    rows, columns = np.ogrid[: level.shape[ROWS], : level.shape[COLUMNS]]
    down, across = subsampling
    blocks = pad_to(vectors, *np.add(vectors.shape[1:], 2))
    dy, dx = blocks[:, rows >> block_bits - down, columns >> block_bits - across]
    dy, dx, phases = dy >> down, dx >> across, (1 << PHASE_BITS) - 1
    row_weights, column_weights = (tuple(cubic_weights().T[:, d & phases]) for d in (dy, dx))
    top, left = rows + (dy >> PHASE_BITS) - 1, columns + (dx >> PHASE_BITS) - 1
    height, width = level.shape[1:]
    flat, places = level.reshape(len(level), -1), [(left + n).clip(0, width - 1) for n in range(4)]

    def resample_row(row: Array) -> Array:
        start = row.clip(0, height - 1) * width
        taps = tuple(flat.take(start + place, 1) for place in places)
        resampled: Array = formulas.resample(taps, column_weights)
        return resampled

    warped: Array = formulas.resample(tuple(resample_row(top + n) for n in range(4)), row_weights)
    return warped


def sum_cells(first: Array, second: Array) -> Array:
    """Of the products, in the order in which vector code adds them."""
    products = first.astype(np.int32 if first.itemsize == 2 else np.float32)
    products = products * second.astype(products.dtype)
    pairs = (products[..., ::2] + products[..., 1::2]).astype(np.float32)
    halves = (pairs[:, 0::CELL] + pairs[:, 1::CELL]) + (pairs[:, 2::CELL] + pairs[:, 3::CELL])
    sums: Array = halves[..., ::2] + halves[..., 1::2]
    return sums


def pool_cells(cells: Array) -> Array:
    pooled: Array = formulas.pool(*neighbours(formulas.pool(*neighbours(cells, COLUMNS)), ROWS))
    return pooled
