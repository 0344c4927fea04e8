"""PyAV's frames as arrays of samples, and back."""

from fractions import Fraction
from typing import cast

import av
import av.filter
import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import BT601, BT709, BT2020, Encoding, Matrix, Picture
from rope_stream.media.frames.formats import (
    COLOUR_TAGS,
    LIMITED_RANGE,
    MATRIX_BT709,
    Layout,
    count_components,
    depth_of,
    subsampling_of,
)

_MATRICES = {
    MATRIX_BT709: BT709,
    4: Matrix(0.30, 0.11),
    7: Matrix(0.212, 0.087),
    9: BT2020,
    10: BT2020,
}


def plane_arrays(frame: av.VideoFrame) -> list[Array]:
    """Views of the planes of a frame in a working format. `to_ndarray` fails on odd sizes."""
    dtype = np.dtype(np.uint8 if depth_of(frame.format) == 8 else np.uint16)
    planes = frame.planes
    channels = count_components(frame.format) // len(planes)
    views = []
    for plane in planes:
        if plane.line_size < 0:
            return plane_arrays(_stored_top_down(frame))
        rows = np.frombuffer(cast(bytes, plane), dtype).reshape(plane.height, -1)[
            :, : plane.width * channels
        ]
        views.append(rows if channels == 1 else rows.reshape(plane.height, plane.width, channels))
    return views


def _stored_top_down(frame: av.VideoFrame) -> av.VideoFrame:
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("copy"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()


def frame_from_planes(planes: list[Array], like: av.VideoFrame) -> av.VideoFrame:
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], like.format.name)
    copy_properties(like, frame)
    for target, plane in zip(plane_arrays(frame), planes, strict=True):
        target[...] = plane
    return frame


def pad_frame(frame: av.VideoFrame, width: int, height: int) -> av.VideoFrame:
    """Grown to this size by repeating its last row and column."""
    if (frame.width, frame.height) == (width, height):
        return frame
    shapes = [
        plane.shape for plane in plane_arrays(av.VideoFrame(width, height, frame.format.name))
    ]
    planes = [
        np.pad(plane, [(0, new - old) for new, old in zip(shape, plane.shape, strict=True)], "edge")
        for plane, shape in zip(plane_arrays(frame), shapes, strict=True)
    ]
    return frame_from_planes(planes, frame)


def copy_properties(source: av.VideoFrame, target: av.VideoFrame) -> None:
    for name in ("pts", "duration", *COLOUR_TAGS):
        setattr(target, name, getattr(source, name))
    if source.time_base:
        target.time_base = source.time_base


def as_picture(frame: av.VideoFrame) -> Picture:
    """A view of a planar YUV or grey frame, without its alpha."""
    layout = Layout.of(frame)
    encoding = Encoding.of(
        depth_of(frame.format),
        full_range=layout.color_range != LIMITED_RANGE,
        matrix=_MATRICES.get(frame.colorspace, BT601),
        transfer=layout.transfer,
    )
    return Picture(tuple(plane_arrays(frame)[:3]), encoding, subsampling_of(frame.format))
