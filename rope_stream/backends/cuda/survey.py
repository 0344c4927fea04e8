"""Launches of survey.cu. See `interface.Survey`."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends.cuda.arguments import VIEW, describe_picture, describe_planes, view_of
from rope_stream.backends.cuda.gpu import Gpu, Launch, StagingBuffer
from rope_stream.backends.geometry import OVERVIEW, Boxes, PyramidLayout
from rope_stream.backends.interface import Extras
from rope_stream.backends.numpy.survey import sums_to_overview
from rope_stream.backends.sampling import line_step, locate_patches
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture

BOXES = np.dtype([("out", VIEW), ("numbers", "i4", 4)], align=True)


class BoxStatistic(IntEnum):
    MEAN, UNEVEN_SQUARES = range(2)


class PlannedSummary(NamedTuple):
    """A summary that one launch makes. The picture is its first argument."""

    launch: Launch
    out: StagingBuffer

    def send(self, gpu: Gpu, picture: Array) -> None:
        gpu.run(self.launch.on(picture))
        gpu.send_down(self.out)


def plan_overview(
    gpu: Gpu, name: str, planes: int, thumbnail: Any = None, bits: int = 0
) -> PlannedSummary:
    """The same launch can fill the thumbnail of `Measurement`. One more number follows the sums."""
    out = gpu.staging(name, [(planes * OVERVIEW[0], OVERVIEW[1]), (1,)], np.int32)
    height, width = (0, 0) if thumbnail is None else thumbnail.shape
    shape = planes * OVERVIEW[0] + height, max(width, OVERVIEW[1])
    arguments = OVERVIEW[0], out.parts[0], bits, describe_planes(thumbnail)
    return PlannedSummary(gpu.prepare("sum_overview", shape, *arguments), out)


def read_overview(gpu: Gpu, overview: PlannedSummary, scene: Picture) -> Array:
    return sums_to_overview(gpu.read(overview.out)[0].reshape(-1, *OVERVIEW), scene)


def _plan_samples(
    gpu: Gpu, name: str, dtype: Any, places: Sequence[tuple[Any, ...]]
) -> PlannedSummary:
    """Given the plane, the rows and the columns of each array of samples."""
    spread = [np.array(np.broadcast_arrays(*place), np.int32) for place in places]
    [table] = gpu.upload(f"{name}' places", [np.hstack([own.reshape(3, -1) for own in spread])])
    out = gpu.staging(name, [own.shape[1:] for own in spread], dtype)
    codes = out.device.reshape((1, -1))
    return PlannedSummary(gpu.prepare("gather_samples", codes.shape, table, codes), out)


def _locate_lines(picture: Picture) -> list[tuple[Any, ...]]:
    height, width = picture.luma.shape
    rows, columns = np.ogrid[:height, :width]
    return [
        (0, rows, columns[:, :: line_step(width)]),
        (0, rows[:: line_step(height)].T, columns.T),
    ]


def _locate_patches(picture: Picture, scene: Area) -> list[tuple[Any, ...]]:
    places = []
    for n, (rows, columns) in enumerate(locate_patches(picture.crop(scene))):
        down, across = picture.subsampling if n else (0, 0)
        y, x = rows[:, None, :, None], columns[:, None]
        places.append((n, y + (scene.top >> down), x + (scene.left >> across)))
    return places


def _plan_boxes(
    gpu: Gpu, name: str, jobs: Sequence[tuple[BoxStatistic, int, Boxes]]
) -> PlannedSummary:
    """Each job is for one plane."""
    out = gpu.staging(name, [boxes.shape for *_, boxes in jobs], np.uint16)
    records = [
        (view_of(part), (summary, plane, *boxes.bits))
        for part, (summary, plane, boxes) in zip(out.parts, jobs, strict=True)
    ]
    [table] = gpu.upload(f"{name}' jobs", [np.array(records, BOXES).view(np.uint8)])
    heights, widths = zip(*(part.shape for part in out.parts), strict=True)
    shape = sum(heights), max(widths)
    return PlannedSummary(gpu.prepare("summarise_boxes", shape, table, len(jobs), max(widths)), out)


class Surveyor:
    """The launches for one area of pictures that are laid out like the first."""

    def __init__(
        self, gpu: Gpu, first: Picture, scene: Area, geometry: PyramidLayout | None
    ) -> None:
        self.gpu, self.scene, dtype = gpu, scene, first.luma.dtype
        self.overview = plan_overview(gpu, "overview", len(first.planes))
        patches = _plan_samples(gpu, "patches", dtype, _locate_patches(first, scene))
        self.extras = {
            Extras.LINES: [_plan_samples(gpu, "lines", dtype, _locate_lines(first))],
            Extras.READING: [patches],
        }
        if geometry:
            segments = [(BoxStatistic.MEAN, n, boxes) for n, boxes in enumerate(geometry.segments)]
            blocks = [
                (BoxStatistic.UNEVEN_SQUARES, n, boxes) for n, boxes in enumerate(geometry.blocks)
            ]
            blocks.append((BoxStatistic.MEAN, 0, geometry.blocks[0]))
            self.extras[Extras.SEGMENTS] = [_plan_boxes(gpu, "segments", segments)]
            self.extras[Extras.READING].append(_plan_boxes(gpu, "blocks", blocks))


class GpuSurvey:
    """It is only queued when it is made. The first summary that is asked for waits."""

    def __init__(
        self,
        surveyor: Surveyor,
        picture: Picture,
        expected: Extras,
        compare_with_last: Callable[[Array, Any], None] | None,
    ) -> None:
        self._surveyor, self._gpu, self._sent = surveyor, surveyor.gpu, Extras.NONE
        self._scene, self._source = picture.crop(surveyor.scene), describe_picture(picture)
        if compare_with_last:
            compare_with_last(self._source, surveyor.overview.out.parts[1])
        is_whole = self._scene is picture
        surveyor.overview.send(
            self._gpu, self._source if is_whole else describe_picture(self._scene)
        )
        self._send(expected)

    def _send(self, wanted: Extras) -> None:
        for extra, parts in self._surveyor.extras.items():
            if extra in wanted and extra not in self._sent:
                for part in parts:
                    part.send(self._gpu, self._source)
        self._sent |= wanted

    def _read(self, extra: Extras, part: int = 0) -> list[Array]:
        if extra not in self._sent:
            with self._gpu.working():
                self._send(Extras.ALL)  # This is a cut, most likely, which will need the rest too.
        return self._gpu.read(self._surveyor.extras[extra][part].out)

    def overview(self) -> Array:
        return read_overview(self._gpu, self._surveyor.overview, self._scene)

    def patches(self) -> list[Array]:
        return self._read(Extras.READING)

    def lines(self) -> tuple[Array, Array]:
        rows, columns = self._read(Extras.LINES)
        return rows, columns

    def is_repeat(self) -> bool:
        return not self._gpu.read(self._surveyor.overview.out)[1][0]

    def block_means(self) -> Array:
        return self._read(Extras.READING, 1)[-1]

    def segments(self) -> list[Array]:
        return self._read(Extras.SEGMENTS)

    def uneven_squares(self) -> list[Array]:
        return self._read(Extras.READING, 1)[:-1]
