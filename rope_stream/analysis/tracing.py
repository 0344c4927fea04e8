"""Running the method over a clip, and keeping what it saw for the plot."""

from dataclasses import dataclass

import cv2
import numpy as np

from rope_stream.analysis.scores import Sampler, ScoredFrame
from rope_stream.backends import choose_backend
from rope_stream.backends.numpy.measure import (
    approximate_illumination,
    count_sampled_pairs,
    shrink_plane,
)
from rope_stream.backends.numpy.render import find_value
from rope_stream.backends.sampling import plan_thumbnail
from rope_stream.engine.processor import FrameAnalysis, FrameProcessor
from rope_stream.image.levels import Array, Curve
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import curve_to_levels
from rope_stream.image.value import luma_above_black, to_whole_levels
from rope_stream.media.frames.planes import frame_from_planes
from rope_stream.pipeline.enhancer import DEFAULT_INTERVAL_S
from rope_stream.rope.curve import equalise
from rope_stream.rope.illumination import estimate_illumination
from rope_stream.rope.marginal import marginalise
from rope_stream.rope.pairs import count_pairs
from rope_stream.rope.reflectance import compute_reflectance
from rope_stream.settings.schema import Settings


@dataclass(frozen=True)
class Steps:
    """Each step of the method on one frame."""

    time_s: float
    rgb: Array
    enhanced: Array
    value: Array
    illumination: Array
    reflectance: Array
    pairs: Array
    histogram: Array
    found: Curve
    limited: Curve
    gains: Array
    """What each pixel's luma was multiplied by."""


def _find_gains(before: Picture, after: Picture) -> Array:
    """A level is added to both, so that black has a gain of 1."""
    old, new = (p.encoding.to_signal(p.luma).clip(0) + 1 for p in (before, after))
    gains: Array = new / old
    return gains


class Tracer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._backend = choose_backend(settings.backend).create(settings.threads)
        self._processor: FrameProcessor | None = None
        self.times: list[float] = []
        self.cuts: list[float] = []
        self.curves: list[Array] = []
        self.brightness: list[float] = []
        """Of the result."""

    def add(self, sample: ScoredFrame, time_s: float, *, in_detail: bool) -> None:
        elapsed_s = time_s - self.times[-1] if self.times else DEFAULT_INTERVAL_S
        result = sample.picture.empty_like()
        if not self._processor:
            self._processor = FrameProcessor(
                self._settings.for_picture, self._backend, sample.picture
            )
        analysis = self._processor.process(sample.picture, elapsed_s, result)
        if analysis.is_cut and self.times:
            self.cuts.append(time_s)
        self.times.append(time_s)
        self.curves.append(analysis.curve.astype(np.float16))
        self.brightness.append(luma_above_black(result).mean() / result.encoding.u16_per_level)
        if in_detail:
            self.steps = self._retrace(analysis, sample, result, time_s)

    def _retrace(
        self, analysis: FrameAnalysis, sample: ScoredFrame, result: Picture, time_s: float
    ) -> Steps:
        scene, settings = self._backend.fetch(analysis.scene), self._settings
        u16 = find_value(scene, analysis.fading)
        value, is_exact = to_whole_levels(u16, scene), settings.analysis == "exact"
        if is_exact:
            light = estimate_illumination(value)
        else:
            plan = plan_thumbnail(*value.shape)
            small = shrink_plane(u16, plan, scene.encoding.u16_per_level)
            light = cv2.resize(approximate_illumination(small, plan), value.shape[::-1])
        reflectance = compute_reflectance(value, light)
        if is_exact:
            pairs = count_pairs(value, reflectance, settings.window)
        else:
            pairs = count_sampled_pairs(scene, u16, settings.window)
        histogram = marginalise(pairs, settings.iterations)
        found = curve_to_levels(equalise(histogram), scene.encoding.transfer)
        return Steps(
            time_s,
            sample.rgb,
            Sampler().take(frame_from_planes(list(result.planes), sample.yuv)).rgb,
            value,
            light,
            reflectance,
            pairs,
            histogram,
            found,
            analysis.target.curve,
            _find_gains(sample.picture, result),
        )
