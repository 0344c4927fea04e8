"""What an enhancement did to a clip, with no reference. docs/folders.md defines the figures."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import av
import cv2
import numpy as np

from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_CENTRE
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, depth_of, is_rgb
from rope_stream.media.frames.planes import as_picture, plane_arrays

PAIR_FIGURES = ("shadow_gain", "midtones_kept", "highlights_kept", "false_colour", "colour_kept")
MIN_PIXELS = 5000


class Sampler:
    """Converts one clip's frames to samples. It keeps its scalers, so use one for each clip."""

    def __init__(self) -> None:
        self._to_yuv, self._to_rgb = Converter(), Converter()

    def take(self, frame: av.VideoFrame) -> "ScoredFrame":
        layout, is_deep = Layout.of(frame), depth_of(frame.format) > 8
        yuv = layout.in_format("yuv420p16le" if is_deep or is_rgb(frame.format) else "yuv420p")
        rgb = layout.in_format("rgb48le" if is_deep else "rgb24")
        return ScoredFrame(
            self._to_yuv.convert(frame, yuv),
            lambda: plane_arrays(self._to_rgb.convert(frame, rgb))[0],
        )


class ScoredFrame:
    """A frame in the forms that the figures need, each made only if it is asked for."""

    def __init__(self, yuv: av.VideoFrame, make_rgb: Callable[[], Array]) -> None:
        self.yuv, self.picture, self._make_rgb = yuv, as_picture(yuv), make_rgb

    @cached_property
    def rgb(self) -> Array:
        return self._make_rgb()

    @cached_property
    def luma(self) -> Array:
        """In levels."""
        encoding = self.picture.encoding
        u16 = self.picture.luma * np.float32(1 << encoding.shift)
        levels: Array = ((u16 - encoding.black) / encoding.u16_per_level).clip(0, WHITE)
        return levels

    @cached_property
    def colour(self) -> Array:
        """The size of chroma in levels, at half resolution."""
        encoding = self.picture.encoding
        u, v = (p * np.float32(1 << encoding.shift) - U16_CENTRE for p in self.picture.chroma)
        size: Array = np.hypot(u, v) * (WHITE / encoding.chroma_span)
        return size

    @cached_property
    def blocks(self) -> Array:
        return self.luma_at(9, 16)

    def luma_at(self, height: int, width: int) -> Array:
        return cv2.resize(self.luma, (width, height), interpolation=cv2.INTER_AREA)

    def band(self) -> Array:
        narrow, wide = (cv2.GaussianBlur(self.luma, (0, 0), sigma) for sigma in (1.5, 4))
        return cv2.subtract(narrow, wide)

    def saturation(self) -> Array:
        saturation: Array = self.colour / (self.luma_at(*self.colour.shape) + 8)
        return saturation


def _highest_near(plane: Array, side: int) -> Array:
    return cv2.dilate(plane, np.ones((side, side), np.uint8))


class FlickerMeter:
    def __init__(self) -> None:
        self._last: Array | None = None
        self._steps: list[float] = []

    def add(self, sample: ScoredFrame) -> None:
        if self._last is not None:
            self._steps.append(float(np.median(sample.blocks - self._last)))
        self._last = sample.blocks

    def figure(self) -> float | None:
        return float(np.sqrt(np.mean(np.square(self._steps)))) if self._steps else None


class PairScorer:
    def __init__(self) -> None:
        self._totals: Counter[tuple[str, int]] = Counter()

    def figures(self) -> dict[str, float | None]:
        """None where the input had too little of what a figure is about."""
        totals = self._totals
        return {
            name: totals[name, 0] / totals[name, 1]
            if totals[name, 1] and totals[name, 2] >= MIN_PIXELS
            else None
            for name in PAIR_FIGURES
        }

    def add(self, before: ScoredFrame, after: ScoredFrame) -> None:
        old, new = before.band(), after.band()
        is_dark = before.luma_at(*before.colour.shape) < 64
        is_rounding = is_dark & (before.colour > 0) & (_highest_near(before.colour, 5) < 1.7)
        around = cv2.blur(before.luma, (9, 9))
        terms = (
            (_highest_near(before.luma, 17) < 64, old * new, old * old),
            ((around >= 64) & (around < 144), old * new, old * old),
            (_highest_near(-before.luma, 9) < -144, old * new, old * old),
            (is_rounding, after.colour, is_rounding),
            (before.colour > 8, after.saturation(), before.saturation()),
        )
        for name, (region, *planes) in zip(PAIR_FIGURES, terms, strict=True):
            for index, plane in enumerate((*planes, region)):
                self._totals[name, index] += plane[region].sum().item()
