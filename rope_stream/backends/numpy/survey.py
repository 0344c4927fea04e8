"""The survey of a picture on the host. See `interface.Survey`."""

import functools
from collections.abc import Sequence

import numpy as np

from rope_stream.backends.geometry import (
    OVERVIEW_ROWS,
    Boxes,
    PyramidLayout,
    plan_overview,
    plan_surroundings,
)
from rope_stream.backends.sampling import line_step, sample_patches
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

FIRST_LOOK = np.s_[::32]
"""Most frames already differ in these rows."""


def pad_to(plane: Array, height: int, width: int) -> Array:
    """Cut, or grown by repeating its edge. Any axes before the last two stay as they are."""
    missing = (0, max(height - plane.shape[-2], 0)), (0, max(width - plane.shape[-1], 0))
    return np.pad(plane, ((0, 0),) * (plane.ndim - 2) + missing, "edge")[..., :height, :width]


def split_boxes(plane: Array, boxes: Boxes) -> Array:
    """Axes 0 and 2 run over the boxes, and axes 1 and 3 over the samples of one."""
    (height, width), (down, across) = boxes
    return pad_to(plane, height << down, width << across).reshape(height, 1 << down, width, -1)


def average_boxes(plane: Array, shift: int, boxes: Boxes) -> Array:
    """In 16-bit units, rounded down."""
    sums = split_boxes(plane, boxes).sum(axis=1, dtype=np.int32).sum(axis=2, dtype=np.int32)
    means: Array = ((sums << shift) >> sum(boxes.bits)).astype(np.uint16)
    return means


def average_surroundings(scene: Picture) -> Array:
    return average_boxes(scene.luma, scene.encoding.shift, plan_surroundings(*scene.luma.shape))


def count_uneven_squares(plane: Array, boxes: Boxes) -> Array:
    codes = split_boxes(plane, boxes).astype(np.int32)
    steps = codes[:, ::2] - codes[:, 1::2]
    counts: Array = (steps[..., ::2] != steps[..., 1::2]).sum(axis=(1, 3), dtype=np.uint16)
    return counts


def sum_overview(plane: Array) -> Array:
    rows, (starts, ends) = plan_overview(*plane.shape)
    running = np.pad(plane[rows].sum(axis=1, dtype=np.int64).cumsum(axis=1), ((0, 0), (1, 0)))
    sums: Array = running[:, ends] - running[:, starts]
    return sums


@functools.lru_cache(maxsize=16)
def _count_summed(shapes: tuple[tuple[int, ...], ...], shift: int) -> Array:
    """The samples in each of the overview's sums, over the 16-bit units in a code."""
    widths = [np.diff(plan_overview(*shape)[1], axis=0) for shape in shapes]
    return np.array(widths, np.float32) * np.float32(OVERVIEW_ROWS / (1 << shift))


def sums_to_overview(sums: Array, scene: Picture) -> Array:
    counts = _count_summed(tuple([plane.shape for plane in scene.planes]), scene.encoding.shift)
    overview: Array = sums.astype(np.float32) / counts
    return overview


class LastFrame:
    """The history's copy of the last frame, to tell a repeat by."""

    def __init__(self) -> None:
        self.planes: list[Array] = []

    def is_repeated_by(self, picture: Picture) -> bool:
        pairs = list(zip(self.planes, picture.planes, strict=False))
        looks = (np.array_equal(a[rows], b[rows]) for rows in (FIRST_LOOK, ...) for a, b in pairs)
        return bool(pairs) and all(looks)


class NumpySurvey:
    def __init__(
        self, picture: Picture, scene: Picture, geometry: PyramidLayout | None, last: LastFrame
    ) -> None:
        self._picture, self._scene, self._last = picture, scene, last
        self._given_geometry = geometry

    @property
    def _geometry(self) -> PyramidLayout:
        assert self._given_geometry
        return self._given_geometry

    def overview(self) -> Array:
        return sums_to_overview(self._sum_overviews(), self._scene)

    def patches(self) -> list[Array]:
        return sample_patches(self._scene)

    def lines(self) -> tuple[Array, Array]:
        luma = self._picture.luma
        return luma[:, :: line_step(luma.shape[1])], luma[:: line_step(len(luma))].T

    def is_repeat(self) -> bool:
        return self._last.is_repeated_by(self._picture)

    def block_means(self) -> Array:
        return self._average_boxes([self._picture.luma], self._geometry.blocks[:1])[0]

    def segments(self) -> list[Array]:
        return self._average_boxes(self._picture.planes, self._geometry.segments)

    def uneven_squares(self) -> list[Array]:
        return [*map(count_uneven_squares, self._picture.planes, self._geometry.blocks)]

    def _sum_overviews(self) -> Array:
        return np.array([*map(sum_overview, self._scene.planes)])

    def _average_boxes(self, planes: Sequence[Array], grids: Sequence[Boxes]) -> list[Array]:
        shift = self._picture.encoding.shift
        return [average_boxes(p, shift, boxes) for p, boxes in zip(planes, grids, strict=True)]
