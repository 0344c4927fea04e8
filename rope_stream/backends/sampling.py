"""Which pixels the analysis reads. Every back end uses the same ones on every frame."""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.backends.filters import blur
from rope_stream.backends.interface import WEIGHT_SCALE, PairSample
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.rope.illumination import SMOOTHNESS, TEXTURE_SIGMA, smoothness_weights

THUMBNAIL_CELLS = 60_000
LARGE_PICTURE = 1_500_000
LARGE_PICTURE_CELLS = 33_000
"""Thumbnail cells for a large picture. More would not bring the curve nearer the exact one."""
CENTRES = 8_000
NEIGHBOURS = 6
PAIRS = CENTRES * NEIGHBOURS
PATCH = 8
LUMA_PATCHES, CHROMA_PATCHES = 192, 64
"""Squares of PATCH samples, in which grain is measured."""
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


def weigh_pairs(levels: Array, reflectance: Array) -> PairSample:
    roots = np.sqrt(np.abs(reflectance[0] - reflectance[1:])) * WEIGHT_SCALE + 0.5
    return PairSample(levels.astype(np.uint8), np.minimum(roots, 255).astype(np.uint8))


@functools.lru_cache(maxsize=16)
def locate_patches(height: int, width: int, *, is_luma: bool) -> tuple[Array, Array]:
    """The rows and columns of each patch's samples. A plane smaller than a patch has none."""
    room = height - PATCH + 1, width - PATCH + 1
    count = LUMA_PATCHES if is_luma else CHROMA_PATCHES
    rows, columns = spread_points(count if min(room) > 0 else 0, *room).T[..., None]
    down, across = np.divmod(np.arange(PATCH * PATCH), PATCH)
    return rows + down, columns + across


def sample_patches(picture: Picture) -> list[Array]:
    planes = enumerate(picture.planes)
    return [plane[locate_patches(*plane.shape, is_luma=not n)] for n, plane in planes]


def line_step(size: int) -> int:
    return max(size // LINES, 1)
