"""Generated pictures, in levels from 0 to 255."""

import av
import cv2
import numpy as np

from rope_stream import Enhancer
from rope_stream.backends.geometry import OVERVIEW
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.image.picture import Encoding
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, depth_of, working_format
from rope_stream.media.frames.planes import plane_arrays

HEIGHT, WIDTH = 144, 256


def scene(seed=0, top=40.0, shape=(HEIGHT, WIDTH), *, colour=False):
    """Overlapping shaded boxes, between a tenth of `top` and `top`."""
    rng = np.random.default_rng(seed)
    height, width = shape
    image = np.full((height, width, 3), 0.3, np.float32)
    for _ in range(60):
        y, x = rng.integers(height), rng.integers(width)
        tint = rng.uniform(0.4, 1, 3) if colour else 1
        image[y : y + height // 5 + 1, x : x + width // 7 + 1] = rng.uniform(0.15, 1) * tint
    image *= np.linspace(0.7, 1, width)[:, None] * top
    image = cv2.GaussianBlur(image, (0, 0), 1)
    return image if colour else image[..., 0]


def shoot(image, noise=1.0, seed=0):
    grain = np.random.default_rng(seed).normal(0, noise, np.shape(image))
    return (image + grain).round().clip(0, 255).astype(np.uint8)


def play(images, rate=25, noise=1.0, **options):
    """The enhanced frames, as one float array."""
    enhancer = Enhancer(**options)
    frames = [enhancer.process(shoot(image, noise, n), n / rate) for n, image in enumerate(images)]
    return np.array(frames, float)


def stats_of(grey):
    overview = cv2.resize(np.float32(grey), OVERVIEW[::-1], interpolation=cv2.INTER_AREA)
    return FrameStats(256 * overview[None], Encoding.of(8, full_range=True))


def brightness(frames):
    return frames.reshape(len(frames), -1).mean(axis=1)


def to_frame(rgb, format="yuv420p", **tags):
    """From RGB levels, which may have fractions."""
    deep = av.VideoFrame.from_ndarray((rgb * 257.0).round().astype(np.uint16), format="rgb48le")
    layout = Layout.of(deep).in_format(format)._replace(**tags)
    planar = layout._replace(format=working_format(format))
    frame = Converter().convert(deep, planar)
    if planar.format.startswith("yuv"):
        _fill_yuv(frame, np.asarray(rgb, float) / 255)
    return Converter().convert(frame, layout)


def _fill_yuv(frame, rgb):
    """By the book: FFmpeg's scaler adds dither, and rounds full-range chroma down."""
    red, blue = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}[frame.colorspace]
    luma = rgb @ (red, 1 - red - blue, blue)
    signals = luma, (rgb[..., 2] - luma) / (2 - 2 * blue), (rgb[..., 0] - luma) / (2 - 2 * red)
    unit = 1 << (depth_of(frame.format) - 8)
    spans = (256 - 1 / unit,) * 3 if frame.color_range == 2 else (219, 224, 224)
    zeros = (0 if frame.color_range == 2 else 16, 128, 128)
    for plane, signal, span, zero in zip(plane_arrays(frame), signals, spans, zeros, strict=False):
        resized = cv2.resize(signal, plane.shape[::-1], interpolation=cv2.INTER_AREA)
        plane[...] = ((resized * span + zero) * unit).round().clip(0, 256 * unit - 1)


def to_rgb(frame):
    return Converter().convert(frame, Layout.of(frame).in_format("rgb48le")).to_ndarray() / 257


class Tensor:
    """Another library's array, which offers DLPack and nothing else."""

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__
