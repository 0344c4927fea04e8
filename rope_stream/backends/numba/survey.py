"""The survey's kernels. See `backends.numpy.survey`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rope_stream.backends.geometry import (
    OVERVIEW,
    OVERVIEW_ROWS,
    Boxes,
    PyramidLayout,
    plan_overview,
    plan_surroundings,
)
from rope_stream.backends.numba.runtime.cores import Call, Cores, Step
from rope_stream.backends.numba.runtime.jit import VectorKernel, vector_kernel
from rope_stream.backends.numba.runtime.lanes import count_up, where
from rope_stream.backends.numba.runtime.memory import (
    Grid,
    Packed,
    Run,
    Span,
    loop,
    make_padded,
    runs,
)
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
        out[y].repeat_edges(out.width, 2)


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


def summarise_boxes(
    cores: Cores, kernel: VectorKernel, planes: Sequence[Array], grids: Sequence[Boxes], *more: int
) -> list[Array]:
    found = [make_padded(boxes.shape, np.uint16, np.empty) for boxes in grids]
    cores.run(
        *(
            Step(kernel, len(out), plane.size // 4, (out, plane, boxes.bits, *more))
            for out, plane, boxes in zip(found, planes, grids, strict=True)
        )
    )
    return found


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


class Summariser:
    """The overview of scenes of one size, and the thumbnail of their `Measurement`."""

    def __init__(self, cores: Cores, first: Picture) -> None:
        self._cores, self.shape = cores, first.luma.shape
        self._sums = np.empty((len(first.planes), *OVERVIEW), np.int32)
        self._constants = [
            (Packed(sums), Packed(*plan_overview(*plane.shape)))
            for sums, plane in zip(self._sums, first.planes, strict=True)
        ]
        boxes = plan_surroundings(*self.shape)
        self.thumbnail, self._bits = make_padded(boxes.shape, np.uint16), boxes.bits
        self._measured: Picture | None = None
        self._measuring: list[Call] = []

    def _prepare_overview(self, scene: Picture) -> list[Call]:
        return [
            self._cores.prepare(
                Step(sum_overview, OVERVIEW[0], plane.size // 8, (out, plane, places))
            )
            for (out, places), plane in zip(self._constants, scene.planes, strict=True)
        ]

    def sum_overview(self, scene: Picture) -> Array:
        self._cores.run_calls(self._prepare_overview(scene))
        return self._sums

    def measure(self, scene: Picture) -> Array:
        """Fills the thumbnail too. The denoiser gives the same picture each time, filled anew."""
        if scene is not self._measured:
            arguments = self.thumbnail, scene.luma, self._bits, scene.encoding.shift
            averaging = Step(average_boxes, len(self.thumbnail), scene.luma.size // 4, arguments)
            self._measuring = [self._cores.prepare(averaging), *self._prepare_overview(scene)]
            self._measured = scene
        self._cores.run_calls(self._measuring)
        return sums_to_overview(self._sums, scene)


class NumbaSurvey(NumpySurvey):
    """Of a picture whose planes are readable: see `PaddedCopies`."""

    def __init__(
        self,
        picture: Picture,
        scene: Picture,
        geometry: PyramidLayout | None,
        last: LastFrame,
        cores: Cores,
        summariser: Summariser,
    ) -> None:
        super().__init__(picture, scene, geometry, last)
        self._cores, self._summariser = cores, summariser

    def _sum_overviews(self) -> Array:
        return self._summariser.sum_overview(self._scene)

    def _average_boxes(self, planes: Sequence[Array], grids: Sequence[Boxes]) -> list[Array]:
        shift = self._picture.encoding.shift
        return summarise_boxes(self._cores, average_boxes, planes, grids, shift)

    def uneven_squares(self) -> list[Array]:
        planes, grids = self._picture.planes, self._geometry.blocks
        return summarise_boxes(self._cores, count_uneven_squares, planes, grids)
