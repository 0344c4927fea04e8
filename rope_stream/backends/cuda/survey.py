"""Launches of survey.cu. See `interface.Survey`."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends.cuda.arguments import NO_PLANE, VIEW, describe_picture, view_of
from rope_stream.backends.cuda.gpu import Gpu, StagingBuffer
from rope_stream.backends.geometry import OVERVIEW, Boxes, Geometry, plan_surroundings
from rope_stream.backends.numpy.survey import sums_to_overview
from rope_stream.backends.sampling import line_step, locate_patches
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_BITS, Area, Picture

BOXES = np.dtype([("out", VIEW), ("other", VIEW), ("numbers", "i4", 5)], align=True)


class Summary(IntEnum):
    MEAN, MEAN_OF_OTHER, UNEVEN_SQUARES, DIFFERS_FROM_OTHER = range(4)


class GpuSurvey(NamedTuple):
    """What has come down from the device."""

    scene_overview: Array
    line_samples: list[Array]
    patches: Callable[[], list[Array]]
    boxes: dict[Summary, list[Array]]

    def overview(self) -> Array:
        return self.scene_overview

    def lines(self) -> tuple[Array, Array]:
        return self.line_samples[0], self.line_samples[1]

    def is_repeat(self) -> bool:
        return not any(differences.any() for differences in self.boxes[Summary.DIFFERS_FROM_OTHER])

    def thumbnail(self) -> Array:
        return self.boxes[Summary.MEAN][0]

    def segments(self) -> list[Array]:
        return self.boxes[Summary.MEAN][1:]

    def uneven_squares(self) -> list[Array]:
        return self.boxes[Summary.UNEVEN_SQUARES]


def send_overview(
    gpu: Gpu, scene: Picture, thumbnail: StagingBuffer | None = None
) -> StagingBuffer:
    """The same launch fills the thumbnail of `Measurement`."""
    sums = gpu.staging("overview", [(len(scene.planes) * OVERVIEW[0], OVERVIEW[1])], np.int32)
    (height, width), (bits, _) = plan_surroundings(*scene.luma.shape)
    means = thumbnail.parts[0] if thumbnail else np.array([NO_PLANE], VIEW)
    shape = (
        len(sums.host_parts[0]) + (height if thumbnail else 0),
        max(width if thumbnail else 0, OVERVIEW[1]),
    )
    gpu.launch(
        "sum_overview", shape, describe_picture(scene), OVERVIEW[0], *sums.parts, bits, means
    )
    for staging in filter(None, (sums, thumbnail)):
        gpu.send_down(staging)
    return sums


def read_overview(sums: StagingBuffer, scene: Picture) -> Array:
    """Once the GPU has been waited for."""
    return sums_to_overview([*sums.host_parts[0].reshape(-1, *OVERVIEW)], scene)


def _locate_samples(picture: Picture, scene: Area) -> list[Array]:
    """The plane, row and column of each sample: of the two sets of lines, then of the patches."""
    height, width = picture.luma.shape
    rows, columns = np.ogrid[:height, :width]
    places = [(0, rows, columns[:, :: line_step(width)])]
    places += [(0, rows[:: line_step(height)].T, columns.T)]
    for n, (patch_rows, patch_columns) in enumerate(locate_patches(picture.crop(scene))):
        down, across = picture.subsampling if n else (0, 0)
        y, x = patch_rows[:, None, :, None], patch_columns[:, None]
        places += [(n, y + (scene.top >> down), x + (scene.left >> across))]
    return [np.array(np.broadcast_arrays(*place), np.int32) for place in places]


class Surveyor:
    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self._scene: Area | None = None
        self._shapes: list[tuple[int, ...]] = []
        self._places: Any = None

    def survey(
        self, picture: Picture, scene: Area, boxes: "BoxSurveyor | None", sends_patches: bool
    ) -> GpuSurvey:
        gpu, inside = self._gpu, picture.crop(scene)
        if scene != self._scene:
            places = _locate_samples(picture, scene)
            [self._places] = gpu.upload(
                "samples' places", [np.hstack([p.reshape(3, -1) for p in places])]
            )
            self._scene, self._shapes = scene, [place.shape[1:] for place in places]
        sums = send_overview(gpu, inside)
        samples = gpu.staging("samples", self._shapes, picture.luma.dtype)
        lines, patches = samples.host_parts[:2], samples.host_parts[2:]

        def send_samples(count: int) -> None:
            codes = samples.device[:count].reshape((1, -1))
            source = describe_picture(picture)
            gpu.launch("gather_samples", codes.shape, source, self._places, codes)
            gpu.send_down(
                samples._replace(pinned=samples.pinned[:count], device=samples.device[:count])
            )

        def read_patches() -> list[Array]:
            if not sends_patches:
                with gpu.working():
                    send_samples(samples.pinned.size)
                    gpu.wait()
            return patches

        send_samples(samples.pinned.size if sends_patches else sum(part.size for part in lines))
        found = boxes.send(picture) if boxes else {}
        gpu.wait()
        return GpuSurvey(read_overview(sums, inside), lines, read_patches, found)


class BoxSurveyor:
    """The denoiser's part of the survey, which also looks at the last frame and its result."""

    def __init__(self, gpu: Gpu, geometry: Geometry, sources: list[Any], result: Any) -> None:
        self._gpu, self._geometry, self._sources, self._result = gpu, geometry, sources, result
        self.found: dict[Summary, list[Array]] = {summary: [] for summary in Summary}
        self._launch: tuple[StagingBuffer, Any] | None = None

    def _list_jobs(self, shift: int) -> list[tuple[Summary, int, Boxes, Any, int]]:
        geometry, result_shift = self._geometry, max(U16_BITS - self._geometry.sample_bits, 0)
        return [
            (Summary.MEAN, 0, geometry.thumbnail, None, shift),
            (Summary.MEAN_OF_OTHER, 0, geometry.thumbnail, self._result, result_shift),
            *((Summary.MEAN, n, boxes, None, shift) for n, boxes in enumerate(geometry.segments)),
            *((Summary.UNEVEN_SQUARES, n, b, None, 0) for n, b in enumerate(geometry.blocks)),
            *(
                (Summary.DIFFERS_FROM_OTHER, n, boxes, self._sources[n], 0)
                for n, boxes in enumerate(geometry.blocks)
            ),
        ]

    def _prepare(self, shift: int) -> tuple[StagingBuffer, Any]:
        jobs = self._list_jobs(shift)
        out = self._gpu.staging("boxes", [boxes.shape for _, _, boxes, *_ in jobs], np.uint16)
        records = []
        for (summary, plane, boxes, other, own_shift), part, on_host in zip(
            jobs, out.parts, out.host_parts, strict=True
        ):
            numbers = summary, plane, *boxes.bits, own_shift
            records.append((view_of(part), NO_PLANE if other is None else view_of(other), numbers))
            self.found[summary].append(on_host)
        return out, self._gpu.upload("jobs", [np.array(records, BOXES).view(np.uint8)])[0]

    def send(self, picture: Picture) -> dict[Summary, list[Array]]:
        """The arrays are filled once the GPU has been waited for."""
        out, jobs = self._launch = self._launch or self._prepare(picture.encoding.shift)
        heights, widths = zip(*(part.shape for part in out.parts), strict=True)
        arguments = describe_picture(picture), jobs, len(heights), max(widths)
        self._gpu.launch("summarise_boxes", (sum(heights), max(widths)), *arguments)
        self._gpu.send_down(out)
        return self.found
