"""The figures that `analyze` gives, gathered frame by frame."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rope_stream.analysis import metrics
from rope_stream.analysis.scores import FlickerMeter, PairScorer, ScoredFrame
from rope_stream.core.errors import InputError
from rope_stream.engine.noise.model import measure_luma_noise

MEANINGS = {
    "brightness": "mean luma, from 0 to 255",
    "noise": "its standard deviation in flat areas, in levels",
    "flicker": "the step in brightness from frame to frame, in levels",
    "de": "entropy in bits; higher uses the range more evenly",
    "eme": "local contrast",
    "pd": "global contrast, in levels",
    "pcqi": "contrast gained without distortion; 1 is no change",
    "loe": "pairs of pixels whose order was reversed, per pixel",
    "shadow_gain": "how much detail grew in the shadows",
    "midtones_kept": "the same in the mid-tones",
    "highlights_kept": "the share of detail left in the highlights",
    "false_colour": "colour where the input was grey but for rounding, in levels",
    "colour_kept": "saturation against the input's",
}

Figures = dict[str, float | None]


class _Means:
    def __init__(self, *names: str) -> None:
        self._values: dict[str, list[float]] = defaultdict(list, {name: [] for name in names})

    def add(self, name: str, measure: Callable[..., float], *arguments: object) -> None:
        with suppress(InputError):  # The picture is too small for this figure.
            self._values[name].append(measure(*arguments))

    def figures(self) -> Figures:
        return {name: float(np.mean(v)) if v else None for name, v in self._values.items()}


class ClipFigures:
    def __init__(self) -> None:
        self.brightness: list[float] = []
        self._flicker, self._means = FlickerMeter(), _Means("noise", "de", "eme", "pd")

    def add(self, sample: ScoredFrame, *, in_detail: bool) -> None:
        self.brightness.append(float(sample.blocks.mean()))
        self._flicker.add(sample)
        if in_detail:
            self._means.add("noise", measure_luma_noise, sample.picture)
            for measure in (metrics.de, metrics.eme, metrics.pd):
                self._means.add(measure.__name__, measure, sample.rgb)

    def figures(self) -> Figures:
        over_time = {
            "brightness": float(np.mean(self.brightness)),
            "flicker": self._flicker.figure(),
        }
        return over_time | self._means.figures()


class PairFigures:
    def __init__(self) -> None:
        self._scorer, self._means = PairScorer(), _Means("pcqi", "loe")

    def add(self, before: ScoredFrame, after: ScoredFrame) -> None:
        self._scorer.add(before, after)
        for measure in (metrics.pcqi, metrics.loe):
            self._means.add(measure.__name__, measure, before.rgb, after.rgb)

    def figures(self) -> Figures:
        return self._means.figures() | self._scorer.figures()
