"""Small, exact summaries of a picture, from which motion and row faults are found."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rope_stream.backends.workspace import Workspace
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

THUMBNAIL_PIXELS = 240_000
"""The most pixels in the thumbnail. More finds finer motion, and costs in proportion."""
MIN_SEGMENTS = 11
BLOCK_PIXELS = 16
"""The side of a block, which has one motion vector and one level."""
MIN_BLOCK = 4
"""In pixels of the thumbnail. It makes the blocks of a very large picture larger."""


class Survey(NamedTuple):
    thumbnail: Array
    """Of luma, in 16-bit units."""
    segments: tuple[Array, ...]
    """For each plane, the means of equal runs of each row, in 16-bit units."""
    roughness: tuple[Array, ...]
    """For each plane, the uneven fraction of each block. Near 0 means plateaus with steps."""

    def is_same(self, other: "Survey") -> bool:
        pairs = zip(
            (self.thumbnail, *self.segments), (other.thumbnail, *other.segments), strict=True
        )
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)


def thumbnail_factor(pixels: int) -> int:
    """The side, in pixels, of one pixel of the thumbnail."""
    factor = 1
    while pixels > THUMBNAIL_PIXELS * factor**2:
        factor *= 2
    return factor


def block_side(pixels: int) -> int:
    """In luma pixels."""
    return max(BLOCK_PIXELS, MIN_BLOCK * thumbnail_factor(pixels))


def _segment_length(width: int) -> int:
    return 1 << max(width // MIN_SEGMENTS, 1).bit_length() - 1


def _count_boxes(plane: Array, box: tuple[int, int]) -> tuple[int, int]:
    return -(-plane.shape[0] // box[0]), -(-plane.shape[1] // box[1])


def survey_picture(picture: Picture, workspace: Workspace, steps: Sequence[int]) -> Survey:
    """`steps` is the distance between the codes that each plane uses."""
    planes, kernels, shift = picture.planes, workspace.kernels, picture.encoding.shift
    factor, side = thumbnail_factor(picture.luma.size), block_side(picture.luma.size)
    down, across = picture.subsampling
    segments = [(plane, (1, _segment_length(plane.shape[1]))) for plane in planes]
    averaged = [(picture.luma, (factor, factor)), *segments]
    blocks = [(side, side)] + [(side >> down, side >> across)] * len(picture.chroma)
    counted = list(zip(planes, blocks, strict=True))
    shapes = [_count_boxes(*averaged[0])]
    shapes += [(len(plane), plane.shape[1] // length) for plane, (_, length) in segments]
    shapes += [_count_boxes(*job) for job in counted]
    outputs = workspace.outputs("survey", shapes, np.uint16)
    for out, (plane, box) in zip(outputs, averaged, strict=False):
        kernels.average_boxes(out, plane, float(1 << shift), *box)
    for out, (plane, box), step in zip(outputs[len(averaged) :], counted, steps, strict=False):
        kernels.count_uneven(out, plane, step // 2, *box)
    thumbnail, *parts = (part.astype(np.float32) for part in workspace.fetch("survey"))
    roughness = (
        n * (4 / math.prod(box)) for n, box in zip(parts[len(planes) :], blocks, strict=True)
    )
    return Survey(thumbnail, tuple(parts[: len(planes)]), tuple(roughness))
