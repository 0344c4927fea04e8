"""From a frame in any format to the planes or array that the enhancer works on, and back."""

from collections.abc import Callable

import av
import numpy as np

from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_MAX, Picture, Transfer
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, depth_of, has_alpha, working_format
from rope_stream.media.frames.planes import (
    as_picture,
    copy_properties,
    frame_from_planes,
    plane_arrays,
)


def _on_planar_rgb(frame: av.VideoFrame, on_image: Callable[[Array], Array]) -> list[Array]:
    """By way of 16 bits. The scaler's own way there and back does not return every sample."""
    green, blue, red, *alpha = plane_arrays(frame)
    scale = np.float32(U16_MAX / ((1 << depth_of(frame.format)) - 1))
    image = on_image(np.rint(np.dstack([red, green, blue]) * scale).astype(np.uint16))
    return [np.rint(image[..., channel] / scale) for channel in (1, 2, 0)] + alpha


class FrameAdapter:
    """Runs a function on a frame's pixels in any format, and leaves the frame itself alone."""

    def __init__(self) -> None:
        self._inward, self._outward = Converter(), Converter()

    def transform(
        self,
        frame: av.VideoFrame,
        on_picture: Callable[[Picture, Picture], None],
        on_image: Callable[[Array, Transfer], Array],
    ) -> av.VideoFrame:
        layout = Layout.of(frame)
        source = self._inward.convert(frame, layout.in_format(working_format(layout.format)))
        if source.format.is_rgb and source.format.is_planar:
            planes = _on_planar_rgb(source, lambda image: on_image(image, layout.transfer))
            result = frame_from_planes(planes, source)
        elif source.format.is_rgb:
            result = frame_from_planes([on_image(plane_arrays(source)[0], layout.transfer)], source)
        else:
            result = av.VideoFrame(frame.width, frame.height, source.format.name)
            copy_properties(source, result)
            on_picture(as_picture(source), as_picture(result))
            if has_alpha(source.format):
                plane_arrays(result)[3][...] = plane_arrays(source)[3]
        if frame.format.has_palette or frame.format.is_bayer:
            return result
        return self._outward.convert(result, layout)
