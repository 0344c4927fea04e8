"""Frames as a screen needs them: upright, with square pixels, and in SDR BT.709 colour."""

import functools

import av
import cv2
import numpy as np

from rope_stream.core.size_limits import MAX_STILL_PIXELS, check_size
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_MAX, Transfer
from rope_stream.image.transfer import DISPLAY_GAMMA, TO_BT709, signal_of_light
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, depth_of
from rope_stream.media.frames.geometry import Geometry, Size
from rope_stream.media.frames.planes import plane_arrays

KNEE = 0.6
"""HDR light up to this fraction of reference white is shown as it is. The rest is compressed."""
BRIGHTEST = 50.0


@functools.cache
def _screen_light(transfer: Transfer) -> Array:
    """The light to show, from 0 to 1, for each 16-bit signal."""
    signals = np.arange(U16_MAX + 1) / U16_MAX
    if transfer == "sdr":
        return np.asarray(signals**DISPLAY_GAMMA, np.float32)
    light = np.linspace(0, 1, 4096) ** 4 * BRIGHTEST
    above = np.maximum(light - KNEE, 0)
    squeezed = np.minimum(light, KNEE) + (1 - KNEE) * above / (above + 1 - KNEE)
    return np.asarray(np.interp(signals, signal_of_light(light, transfer), squeezed), np.float32)


def needs_colour_mapping(layout: Layout) -> bool:
    """Whether it is HDR or has wide primaries, which an ordinary screen would show wrongly."""
    return layout.transfer != "sdr" or layout.color_primaries in TO_BT709


def _map_colour(bgr: Array, layout: Layout, *, is_deep: bool) -> Array:
    light = cv2.LUT(bgr, _screen_light(layout.transfer))
    if (matrix := TO_BT709.get(layout.color_primaries)) is not None:
        light = cv2.transform(light, matrix[::-1, ::-1].copy()).clip(0, 1)
    signal = cv2.pow(light, 1 / DISPLAY_GAMMA)
    if is_deep:
        return np.asarray(np.rint(signal * U16_MAX), np.uint16)
    return cv2.convertScaleAbs(signal, alpha=WHITE)


def fit(size: Size, box: Size) -> Size:
    scale = min(box[0] / size[0], box[1] / size[1])
    return max(round(size[0] * scale), 1), max(round(size[1] * scale), 1)


def write_notice(pixels: Array, heading: str, detail: str = "") -> None:
    """In white, in the middle of a BGR picture."""
    height, width = pixels.shape[:2]
    scale = width / 640
    for number, line in enumerate((heading, detail)):
        style = cv2.FONT_HERSHEY_SIMPLEX, scale * (0.8 if number else 1.6)
        thickness = max(round(2 * scale), 1)
        (length, _), _ = cv2.getTextSize(line, *style, thickness)
        place = (width - length) // 2, round(height / 2 + 45 * scale * number)
        cv2.putText(pixels, line, place, *style, (255, 255, 255), thickness, cv2.LINE_AA)


class Display:
    """For one thread at a time, since it keeps its scaler."""

    def __init__(self) -> None:
        self._converter = Converter(for_display=True)

    def render(
        self, frame: av.VideoFrame, geometry: Geometry, size: Size, *, keeps_depth: bool = False
    ) -> Array:
        """BGR of this width and height. With `keeps_depth`, over 8 bits give 16."""
        layout, turned = Layout.of(frame), geometry.orientation
        width, height = size[::-1] if turned.is_transposed else size
        check_size("The picture with square pixels", *size, MAX_STILL_PIXELS)
        is_deep = keeps_depth and depth_of(frame.format) > 8
        if not needs_colour_mapping(layout):
            # The scaler is several times faster when it only converts.
            format = "bgr48le" if is_deep else "bgr24"
            pixels = plane_arrays(self._converter.convert(frame, layout.in_format(format)))[0]
            if 2 * width < frame.width:
                pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            if pixels.shape[:2] != (height, width):
                pixels = cv2.resize(pixels, (width, height))
        else:
            deep = layout.in_format("bgr48le")._replace(width=width, height=height)
            signal = plane_arrays(self._converter.convert(frame, deep))[0]
            pixels = _map_colour(signal, layout, is_deep=is_deep)
        return np.ascontiguousarray(turned.turn(pixels))

    def snapshot(self, frame: av.VideoFrame, geometry: Geometry) -> bytes:
        return cv2.imencode(".png", self.render(frame, geometry, geometry.size))[1].tobytes()
