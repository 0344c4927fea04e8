"""The survey's kernels. See `backends.numpy.survey`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rope_stream.backends.geometry import (
    OVERVIEW,
    OVERVIEW_ROWS,
    Boxes,
    Geometry,
    plan_overview,
    plan_surroundings,
)
from rope_stream.backends.numba.runtime.cores import Cores, Step
from rope_stream.backends.numba.runtime.jit import VectorKernel, vector_kernel
from rope_stream.backends.numba.runtime.lanes import count_up, where
from rope_stream.backends.numba.runtime.memory import Grid, Run, Span, loop, make_padded, runs
from rope_stream.backends.numpy.survey import LastFrame, NumpySurvey, sums_to_overview
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

RUN = 16


def _sum_boxes(sums: Grid, width: Any, y: Any, bits: Any, read: Callable[[Any, Run], Any]) -> None:
    """For a row of boxes of whatever `read` gives. Their sides are 2**bits, down and across."""
    down, across = bits
    for x in runs(width << across, RUN):
        sums[x] = read(y << down, x)
    for row in loop((y << down) + 1, (y + 1) << down):
        for x in runs(width << across, RUN):
            sums[x] += read(row, x)
    for halving in loop(1, across + 1):
        for x in runs(width << across - halving, RUN):
            sums[x] = sums[x * 2][::2] + sums[x * 2][1::2]


@vector_kernel()
def average_boxes(out: Grid, plane: Grid, bits: Any, shift: Any, span: Span) -> None:
    def add_neighbours(y: Any, x: Run) -> Any:
        left, right = plane[y, x * 2].deal(2)
        plane.prefetch(y + 2, x * 2)
        return left + right

    sums, (down, across) = span.integers, bits
    for y in span.rows():
        _sum_boxes(sums, out.width, y, (down, across - 1), add_neighbours)
        for x in runs(out.width, RUN):
            out[y, x] = (sums[x] << shift) >> down + across


@vector_kernel()
def count_uneven_squares(out: Grid, plane: Grid, bits: Any, span: Span) -> None:
    def is_uneven(y: Any, x: Run) -> Any:
        (a, b), (c, d) = (plane[2 * y + n, x * 2].deal(2) for n in range(2))
        return (a - c != b - d).astype(np.int32)

    sums, (down, across) = span.integers, bits
    for y in span.rows():
        _sum_boxes(sums, out.width, y, (down - 1, across - 1), is_uneven)
        for x in runs(out.width, RUN):
            out[y, x] = sums[x]


def on_boxes(kernel: VectorKernel, plane: Array, boxes: Boxes, *more: int) -> Step:
    """Its first argument is the array that it fills."""
    out = make_padded(boxes.shape, np.uint16, np.empty)
    return Step(kernel, len(out), plane.size // 4, (out, plane, boxes.bits, *more))


def summarise_boxes(
    cores: Cores, kernel: VectorKernel, planes: Sequence[Array], grids: Sequence[Boxes], *more: int
) -> list[Array]:
    steps = [on_boxes(kernel, *part, *more) for part in zip(planes, grids, strict=True)]
    cores.run(*steps)
    return [step.arguments[0] for step in steps]


@vector_kernel()
def sum_overview(out: Grid, plane: Grid, rows: Grid, columns: Grid, span: Span) -> None:
    sums = span.integers
    for y in span.rows():
        lines = [plane[row] for row in rows[y].numbers(OVERVIEW_ROWS)]
        for x in runs(plane.width, RUN):
            sums[x] = sum(line[x].astype(np.int32) for line in lines)
        for cell in loop(0, out.width):
            start, stop = columns[0, cell], columns[1, cell]
            out[y, cell] = 0
            for x in runs(stop - start, RUN):
                is_inside = count_up(RUN) < stop - start - x.start
                out[y, cell] += where(is_inside, sums[x + start], 0).sum()


def _list_overview_steps(scene: Picture) -> tuple[Array, list[Step]]:
    """With the sums that they fill."""
    sums = np.empty((len(scene.planes), *OVERVIEW), np.int32)
    parts = ((out, p, *plan_overview(*p.shape)) for out, p in zip(sums, scene.planes, strict=True))
    return sums, [Step(sum_overview, OVERVIEW[0], part[1].size // 8, part) for part in parts]


class Measurer:
    """The denoiser's result stays in one place, so the kernels for it are prepared only once."""

    def __init__(self, cores: Cores) -> None:
        self._cores = cores
        self._place: object = None

    def measure(self, scene: Picture) -> tuple[Array, Array]:
        """The overview and the thumbnail of a `Measurement`."""
        place = [plane.__array_interface__ for plane in scene.planes], scene.encoding.shift
        if place != self._place:
            self._place, (self._sums, steps) = place, _list_overview_steps(scene)
            boxes = plan_surroundings(*scene.luma.shape)
            averaging = on_boxes(average_boxes, scene.luma, boxes, scene.encoding.shift)
            self._thumbnail = averaging.arguments[0]
            self._calls = [*map(self._cores.prepare, (averaging, *steps))]
        self._cores.run_calls(self._calls)
        return sums_to_overview(self._sums, scene), self._thumbnail


class NumbaSurvey(NumpySurvey):
    """Of a picture whose planes are readable: see `Staging`."""

    def __init__(
        self,
        picture: Picture,
        scene: Picture,
        geometry: Geometry | None,
        last: LastFrame,
        cores: Cores,
    ) -> None:
        super().__init__(picture, scene, geometry, last)
        self._cores = cores

    def _sum_overviews(self) -> Array:
        sums, steps = _list_overview_steps(self._scene)
        self._cores.run(*steps)
        return sums

    def _average_boxes(self, planes: Sequence[Array], grids: Sequence[Boxes]) -> list[Array]:
        shift = self._picture.encoding.shift
        return summarise_boxes(self._cores, average_boxes, planes, grids, shift)

    def uneven_squares(self) -> list[Array]:
        planes, grids = self._picture.planes, self._geometry.blocks
        return summarise_boxes(self._cores, count_uneven_squares, planes, grids)
