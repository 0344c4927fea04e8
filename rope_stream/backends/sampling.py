"""Which pixels the analysis reads. Every back end uses the same ones on every frame."""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.filters import blur
from rope_stream.backends.interface import WEIGHT_SCALE, PairSample
from rope_stream.image.levels import LEVELS, Array
from rope_stream.image.picture import Picture
from rope_stream.rope.illumination import SMOOTHNESS, TEXTURE_SIGMA, smoothness_weights

THUMBNAIL_CELLS = 60_000
LARGE_PICTURE = 1_500_000
LARGE_PICTURE_CELLS = 33_000
"""Thumbnail cells for a large picture. More would not bring the curve nearer the exact one."""
CENTRES = 8_000
NEIGHBOURS = 6
PAIRS = CENTRES * NEIGHBOURS
PATCH = 16
PATCHES = 200
"""At most about this many squares of PATCH samples, in which noise is measured."""
LINES = 48
"""The fewest rows, and columns, in which black bars are sought."""
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Thumbnail(NamedTuple):
    """The small grid on which illumination is solved, and the method's constants at its scale."""

    height: int
    width: int
    shrink: int
    """A cell's side in pixels."""
    taps: tuple[int, int]
    """A cell is the mean of the four pixels at these offsets, which saves reading them all."""
    blur: Array
    smoothness: float
    gradient_scale: float


@functools.lru_cache(maxsize=16)
def plan_thumbnail(height: int, width: int) -> Thumbnail:
    cells = THUMBNAIL_CELLS if height * width < LARGE_PICTURE else LARGE_PICTURE_CELLS
    shrink = min(math.ceil(math.sqrt(height * width / cells)), height, width)
    sigma = TEXTURE_SIGMA / shrink
    radius = math.floor(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return Thumbnail(
        height=height // shrink,
        width=width // shrink,
        shrink=shrink,
        taps=(shrink // 4, shrink - 1 - shrink // 4),
        blur=(taps / taps.sum()).astype(np.float32),
        # Solving rows and then columns smooths more than solving both together.
        smoothness=SMOOTHNESS / 2 / shrink**2,
        # A step between cells is a ramp (1/shrink per pixel) or an edge (all in one pixel).
        gradient_scale=shrink**-0.5,
    )


def find_smoothness_weights(brightness: Array, plan: Thumbnail) -> tuple[Array, Array]:
    scales = plan.smoothness, plan.gradient_scale, plan.shrink
    return smoothness_weights(brightness, blur(brightness, plan.blur), *scales)


@functools.lru_cache(maxsize=16)
def spread_points(count: int, height: int, width: int) -> Array:
    """(count, 2) rows and columns on a golden lattice: even, yet in step with no codec's grid."""
    index = np.arange(count)
    lattice = np.column_stack([(index + 0.5) / count, index * GOLDEN_RATIO % 1])
    points: Array = (lattice * (height, width)).astype(np.intp)
    return points


class Pairs(NamedTuple):
    """Positions, each (1 + neighbours, centres): the centres, then pixels in their windows."""

    rows: Array
    columns: Array
    thumbnail_rows: Array
    thumbnail_columns: Array


@functools.lru_cache(maxsize=16)
def plan_pairs(height: int, width: int, window: int) -> Pairs:
    """Spread the centres evenly over the picture, and their neighbours over the window.

    Many centres with few neighbours each come nearer the exact curve than a few whole windows.
    A picture that is small enough gets every pair.
    """
    radius = window // 2
    inner_height, inner_width = max(height - 2 * radius, 0), max(width - 2 * radius, 0)
    offsets = np.argwhere(np.ones((window, window))) - radius
    offsets = offsets[offsets.any(axis=1)]
    if inner_height * inner_width * len(offsets) <= PAIRS:
        centres = np.argwhere(np.ones((inner_height, inner_width)))
        steps = np.broadcast_to(offsets, (len(centres), *offsets.shape))
    else:
        centres = spread_points(CENTRES, inner_height, inner_width)
        # Whole permutations use each offset equally often. NumPy keeps the stream of
        # RandomState the same in every release, and so the output stays the same too.
        pack = np.random.RandomState(0).permutation
        dealt = np.concatenate([pack(len(offsets)) for _ in range(0, PAIRS, len(offsets))])[:PAIRS]
        steps = offsets[dealt].reshape(CENTRES, NEIGHBOURS, 2)
    points = radius + centres[:, None] + np.pad(steps, ((0, 0), (1, 0), (0, 0)))
    pixels = np.ascontiguousarray(points.T, np.uint32)
    cells = ((pixels + 0.5) / plan_thumbnail(height, width).shrink - 0.5).astype(np.float32)
    return Pairs(pixels[0], pixels[1], cells[0], cells[1])


def sample_thumbnail(thumbnail: Array, pairs: Pairs) -> Array:
    """The thumbnail's bilinear values at the pixels of the pairs."""
    if not pairs.rows.size:
        return np.empty_like(pairs.thumbnail_rows)
    position = pairs.thumbnail_columns, pairs.thumbnail_rows
    return cv2.remap(thumbnail, *position, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def tally_pairs(levels: Array, weights: Array) -> Array:
    """Eq. 5 as an upper triangle, from the levels at the places of `plan_pairs`."""
    cells = levels[0] * LEVELS + levels[1:]
    ordered = np.bincount(cells.ravel(), weights.ravel(), LEVELS**2).reshape(LEVELS, LEVELS)
    return np.triu(ordered + ordered.T, 1)


def weigh_pairs(levels: Array, reflectance: Array) -> PairSample:
    roots = np.sqrt(np.abs(reflectance[0] - reflectance[1:])) * WEIGHT_SCALE + 0.5
    return PairSample(levels.astype(np.uint8), np.minimum(roots, 255).astype(np.uint8))


@functools.lru_cache(maxsize=16)
def _locate_patch_lines(size: int, count: int) -> Array:
    """The rows, or the columns, of each patch. In a plane smaller than a patch they repeat."""
    starts = (2 * np.arange(count) + 1) * size // (2 * count) - PATCH // 2
    lines: Array = starts.clip(0, max(size - PATCH, 0))[:, None] + np.arange(PATCH)
    return lines.clip(0, size - 1)


def locate_patches(picture: Picture) -> list[tuple[Array, Array]]:
    """For each plane, the rows and the columns of a grid of patches that is the same in all."""
    height, width = picture.luma.shape
    pitch = max(math.sqrt(height * width / PATCHES), PATCH)
    grid = [min(max(int(size / pitch), 1), PATCHES) for size in (height, width)]
    return [
        (_locate_patch_lines(len(p), grid[0]), _locate_patch_lines(p.shape[1], grid[1]))
        for p in picture.planes
    ]


def sample_patches(picture: Picture) -> list[Array]:
    """Each plane's, with axes for the rows and columns of the grid, and then those of a patch."""
    return [
        plane.take(rows, 0).take(columns, 2).swapaxes(1, 2)
        for plane, (rows, columns) in zip(picture.planes, locate_patches(picture), strict=True)
    ]


def line_step(size: int) -> int:
    return max(size // LINES, 1)
