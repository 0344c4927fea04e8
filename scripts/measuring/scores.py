"""What an enhancement did to a clip, with no reference. docs/quality.md defines the figures."""

from collections import Counter
from typing import NamedTuple, Self

import av
import cv2
import numpy as np

from rope_stream.media.frames import Converter, Layout, as_picture
from rope_stream.picture import FINE_CENTRE
from rope_stream.rope.levels import WHITE, Array

FIGURES = ("shadow gain", "highlights kept", "false colour", "colour kept", "flicker")
SCORED_EVERY = 10
FEWEST_PIXELS = 5000


class Sample(NamedTuple):
    """Luma in levels, and the size of chroma at half resolution."""

    luma: Array
    colour: Array

    @classmethod
    def of(cls, frame: av.VideoFrame) -> Self:
        picture = as_picture(Converter().convert(frame, Layout.of(frame).in_format("yuv420p")))
        encoding = picture.encoding
        y, u, v = (plane * np.float32(1 << encoding.shift) for plane in picture.planes)
        colour = np.hypot(u - FINE_CENTRE, v - FINE_CENTRE) * (WHITE / encoding.chroma_span)
        return cls(((y - encoding.black) / encoding.fine_per_level).clip(0, WHITE), colour)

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


class Scorer:
    def __init__(self) -> None:
        self._totals: Counter[tuple[str, int]] = Counter()
        self._blocks: list[Array] = []

    def add(self, before: Sample, after: Sample) -> None:
        if len(self._blocks) % SCORED_EVERY == 0:
            self._add_detail(before, after)
        self._blocks.append(after.luma_at(9, 16))

    def figures(self) -> list[float | None]:
        totals = self._totals
        ratios = [
            totals[name, 0] / totals[name, 1] if totals[name, 2] >= FEWEST_PIXELS else None
            for name in FIGURES[:-1]
        ]
        steps = [np.median(b - a) for a, b in zip(self._blocks, self._blocks[1:], strict=False)]
        return [*ratios, float(np.sqrt(np.mean(np.square(steps)))) if steps else None]

    def _add_detail(self, before: Sample, after: Sample) -> None:
        old, new = before.band(), after.band()
        is_dark = before.luma_at(*before.colour.shape) < 64
        is_rounding = is_dark & (before.colour > 0) & (_highest_near(before.colour, 5) < 1.7)
        terms = (
            (_highest_near(before.luma, 17) < 64, old * new, old * old),
            (_highest_near(-before.luma, 9) < -144, old * new, old * old),
            (is_rounding, after.colour, is_rounding),
            (before.colour > 8, after.saturation(), before.saturation()),
        )
        for name, (region, *planes) in zip(FIGURES, terms, strict=False):
            for index, plane in enumerate((*planes, region)):
                self._totals[name, index] += plane[region].sum().item()
