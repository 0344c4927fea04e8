"""The sizes into which every back end divides a picture, and the units of its samples."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_BITS, Encoding, Picture

BANDS = 5
"""The Laplacian pyramid's bands. Each is a level less the next coarser one, except the last."""
SHRUNK_BANDS = BANDS - 1
"""The coarsest band is the picture's brightness, which the spatial filter keeps whole."""
CELL = 4
"""Energy is measured, and gains are set, for squares of this side in each band."""
PROBES = 320
"""The places at which noise is read. Each covers 2×2 cells."""
PROBE_RANK = 96
"""The probe, counted from the calmest, that stands for a frame's noise. Motion lies above it."""
NARROW_BITS = 10
"""Pictures of up to this many bits are filtered in int16, and deeper ones in int32."""

OVERVIEW = (36, 64)
"""Rows and columns of the small copy of a frame from which its statistics are taken."""
OVERVIEW_ROWS = 6
"""The rows of the picture that are read for each row of the overview."""
SEARCH_PIXELS = 240_000
"""Motion is sought in the first level with no more pixels. More finds finer motion, at a cost."""
SEARCH_LEVELS = (1, 2, 3)
SEARCH_PATCH = 8
"""The side of the patches that are matched in the smaller copies of that level."""
SEARCH_DEPTH = 4
"""The most such levels. Each doubles the reach."""
SEARCH_STEPS = 2
SUPPORT_REACH = 4
"""In blocks. Within it, those that move vouch for one another."""
MIN_BLOCK = 16
MIN_SEGMENTS = 11

DIAGONAL_TILES = 34
"""Illumination is found for square tiles, this many to the diagonal. More is more local."""
TILE_SAMPLES = 8
"""A tile's levels are counted at this many places each way."""
BINS = 32
"""The levels at which they are counted. Like the knots, they lie closer in the shadows."""
SAMPLE_WEIGHT = 64
"""A sample is shared between two bins in whole parts, so that its sums are exact in any order."""
LAST_BIN_PLACE = (BINS - 1) * SAMPLE_WEIGHT - 1.0
BIN_SCALE = (BINS - 1) * SAMPLE_WEIGHT / 256
"""Turns the root of A, in 16-bit units, into its place among the bins, in those parts."""
TILE_TAPS = (1, 4, 6, 4, 1)
"""Each tile also counts the samples of those around it, with these weights down and across."""

SURROUNDINGS_CELLS = 36_000
"""The most cells in the map of what lies around each pixel. A cell is at least 4 pixels wide."""
MAX_BOX_BITS = 5
"""Kernels read whole boxes, and a row has room for two more of this side."""

PHASE_BITS = 6
"""Motion is counted in 1 / 2**this pixels."""
CUBIC_SHARPNESS = 0.7
"""Minus Keys' parameter. At the usual 0.5, warping frame after frame would blur the mean."""
Q15 = 1 << 15
"""A gain of 1 in fixed point."""
DITHER_SIDE = 8

Shape = tuple[int, int]


class Boxes(NamedTuple):
    """A grid of boxes over a plane. Boxes that reach past the plane repeat its edge."""

    shape: Shape
    bits: tuple[int, int]
    """A box is 2**bits samples high and wide."""

    @classmethod
    def covering(cls, plane: Shape, down: int, across: int) -> Self:
        return cls((-(-plane[0] >> down), -(-plane[1] >> across)), (down, across))


class Group(NamedTuple):
    """Planes that are filtered together: luma, or U and V."""

    planes: slice
    subsampling: tuple[int, int]
    levels: tuple[tuple[int, int, int], ...]
    """Planes, rows and columns at each level of the pyramid, made up to whole cells."""

    @classmethod
    def of(cls, planes: slice, shape: Shape, subsampling: tuple[int, int]) -> Self:
        levels = []
        for _ in range(BANDS):
            height, width = (max(size + -size % CELL, 2 * CELL) for size in shape)
            levels.append((planes.stop - planes.start, height, width))
            shape = height // 2, width // 2
        return cls(planes, subsampling, tuple(levels))

    @property
    def cells(self) -> list[tuple[int, int, int]]:
        return [(count, height // CELL, width // CELL) for count, height, width in self.levels]


@dataclass(frozen=True)
class PyramidLayout:
    """How the denoiser divides the pictures of one stream."""

    planes: tuple[Shape, ...]
    groups: tuple[Group, ...]
    search_level: int
    """Of luma's pyramid. Motion is sought in it."""
    block_bits: int
    """A block is 2**this pixels wide. It has one motion vector and one level of noise."""
    dtype: np.dtype[Any]
    """Of the pyramids. Codes are shifted up until they fill all its bits but the sign."""
    code_dtype: np.dtype[Any]
    code_shift: int
    """Of the pictures that come in. The shift turns their codes into 16-bit units."""

    @classmethod
    def of(cls, picture: Picture) -> Self:
        planes = tuple((len(plane), plane.shape[1]) for plane in picture.planes)
        groups = [Group.of(slice(0, 1), planes[0], (0, 0))]
        if picture.chroma:
            groups.append(Group.of(slice(1, 3), planes[1], picture.subsampling))
        enough = (n for n in SEARCH_LEVELS if picture.luma.size <= SEARCH_PIXELS * 4**n)
        level = next(enough, SEARCH_LEVELS[-1])
        block_bits = max(MIN_BLOCK, CELL << level).bit_length() - 1
        dtype = np.dtype(np.int16 if picture.encoding.precision <= NARROW_BITS else np.int32)
        codes = picture.luma.dtype, picture.encoding.shift
        return cls(planes, tuple(groups), level, block_bits, dtype, *codes)

    @property
    def sample_bits(self) -> int:
        return 8 * self.dtype.itemsize - 1

    @property
    def block_side(self) -> int:
        """In the level in which motion is sought: one cell or two."""
        return 1 << self.block_bits - self.search_level

    @functools.cached_property
    def searches(self) -> tuple[list[Shape], list[Shape]]:
        """The shapes of the levels of roots, from the finest, and of their grids of patches."""
        shapes = [Boxes.covering(self.groups[0].levels[self.search_level][1:], 1, 1).shape]
        while len(shapes) < SEARCH_DEPTH and min(shapes[-1]) >= 3 * SEARCH_PATCH:
            shapes.append(Boxes.covering(shapes[-1], 1, 1).shape)
        bits = SEARCH_PATCH.bit_length() - 1
        return shapes, [Boxes.covering(shape, bits, bits).shape for shape in shapes]

    @functools.cached_property
    def blocks(self) -> list[Boxes]:
        """For each plane. All have one shape."""
        subsampling = [(0, 0)] + [self.groups[-1].subsampling] * (len(self.planes) - 1)
        return [
            Boxes.covering(plane, self.block_bits - down, self.block_bits - across)
            for plane, (down, across) in zip(self.planes, subsampling, strict=True)
        ]

    @functools.cached_property
    def segments(self) -> list[Boxes]:
        """For each plane, equal runs of each row."""
        bits = [max(width // MIN_SEGMENTS, 2).bit_length() - 1 for _, width in self.planes]
        return [
            Boxes((h, max(w >> n, 1)), (0, n)) for (h, w), n in zip(self.planes, bits, strict=True)
        ]

    def denoised_encoding(self, source: Encoding) -> Encoding:
        return replace(source, depth=min(self.sample_bits, U16_BITS))

    def spread_blocks(self, blocks: Array, group: Group, band: int, row_bits: int = 0) -> Array:
        """From a value for each plane and block, to one for each of a band's cells.

        One row stands for each 2**row_bits rows of cells.
        """
        rows, columns = (
            (np.arange(CELL // 2, size, CELL) << band + bits) >> self.block_bits
            for size, bits in zip(group.levels[band][1:], group.subsampling, strict=True)
        )
        chosen = blocks[group.planes].take(rows[:: 1 << row_bits], 1, mode="clip")
        return chosen.take(columns, 2, mode="clip")


def locate_probes(points: Array, group: Group, band: int) -> Array:
    """The first row and column of cells that each probe covers, from its place in luma."""
    cells = (points >> np.add(group.subsampling, band)[:, None]) // CELL
    return np.ascontiguousarray(np.minimum(cells, np.subtract(group.cells[band][1:], 2)[:, None]))


@functools.lru_cache(maxsize=16)
def plan_overview(height: int, width: int) -> tuple[Array, Array]:
    """The rows that each row of the overview reads, and the start and end of its columns."""
    count = OVERVIEW[0] * OVERVIEW_ROWS
    rows = (2 * np.arange(count) + 1) * height // (2 * count)
    edges = np.arange(OVERVIEW[1] + 1) * width // OVERVIEW[1]
    return rows.reshape(-1, OVERVIEW_ROWS), np.array([edges[:-1], edges[1:].clip(edges[:-1] + 1)])


@functools.lru_cache(maxsize=16)
def plan_surroundings(height: int, width: int) -> Boxes:
    bits = min(max(math.ceil(math.log(height * width / SURROUNDINGS_CELLS, 4)), 2), MAX_BOX_BITS)
    return Boxes.covering((height, width), bits, bits)


@functools.lru_cache(maxsize=16)
def plan_tiles(height: int, width: int) -> Shape:
    """The rows and columns of tiles. There are two of each at least, to blend between."""
    side = math.hypot(height, width) / DIAGONAL_TILES
    return max(round(height / side), 2), max(round(width / side), 2)


@functools.lru_cache(maxsize=16)
def locate_tile_samples(size: int, tiles: int) -> Array:
    """The rows, or the columns, at which levels are counted in a plane of that size."""
    count = tiles * TILE_SAMPLES
    return (2 * np.arange(count) + 1) * size // (2 * count)


@functools.cache
def cubic_weights() -> Array:
    """Keys' weights, in Q15, of the samples at -1, 0, 1 and 2, less the sample at 0 itself."""
    fraction = np.arange(1 << PHASE_BITS) / (1 << PHASE_BITS)
    rest = 1 - fraction
    before, after = -CUBIC_SHARPNESS * fraction * rest * np.array([rest, fraction])
    second = fraction**2 * (3 - 2 * fraction) - before
    before, second, after = np.rint(np.array([before, second, after]) * Q15)
    return np.column_stack([before, -before - second - after, second, after]).astype(np.int16)


@functools.lru_cache(maxsize=16)
def rounding_offsets(dither: bool, width: int) -> Array:
    """What to add to luma before rounding down: a half, or a Bayer pattern around a half."""
    if not dither:
        return np.full((DITHER_SIDE, width), 0.5, np.float32)
    pattern = np.zeros((1, 1), np.float32)
    while len(pattern) < DITHER_SIDE:
        pattern = np.block([[4 * pattern, 4 * pattern + 2], [4 * pattern + 3, 4 * pattern + 1]])
    return np.ascontiguousarray((pattern[:, np.arange(width) % DITHER_SIDE] + 0.5) / pattern.size)
