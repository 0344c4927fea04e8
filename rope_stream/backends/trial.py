"""Running every stage of a back end on a few made-up frames, to compare it with another."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rope_stream.backends.formulas import NO_HISTORY, BandTuning, Fading, Rings
from rope_stream.backends.geometry import BANDS, BINS, PROBES, Q15, PyramidLayout
from rope_stream.backends.interface import Backend, Extras, FilterPlan, ToneMap
from rope_stream.backends.motion import SearchTuning
from rope_stream.backends.sampling import spread_points
from rope_stream.image.levels import IDENTITY, WHITE, Array
from rope_stream.image.picture import Encoding, Picture
from rope_stream.image.transfer import (
    KNOTS,
    levels_at_knots,
    tabulate_gain_lut,
    tabulate_knot_gains,
)
from rope_stream.rope.curve import equalise
from rope_stream.rope.marginal import marginalise

FADING = Fading(
    *np.array(
        [200, -200, 1e-7, 1e-6, 1e3, 0.7, 0.2, 300, 200, 0.5, 0.3, 3e3, 0.1, -0.1, 5e4, 1e-4],
        np.float32,
    )
)
RINGS = Rings(*np.array([4096, 500, 2000, 2e4, 6e4], np.float32))
WINDOW = 7

Findings = Iterator[tuple[str, Array]]
"""What was done, and its result, in units in which back ends may differ by 1."""


def _make_up_plan(
    geometry: PyramidLayout, random: np.random.RandomState, spatial_bands: int
) -> FilterPlan:
    def floats(*shape: int) -> Array:
        return random.uniform(0.5, 2, (len(geometry.planes), *shape)).astype(np.float32)

    bands, blocks = floats(BANDS, len(BandTuning._fields)), geometry.blocks[0].shape
    fields = BandTuning(*bands.T)
    fields.energy_unit[...] = 4.0 ** (6 - geometry.sample_bits)
    fields.most_variance[...] *= 10
    fields.seam_weight[...] *= Q15 // 4
    fields.seam_weight[1:], fields.seam_weight[:, 1:] = 0, 0
    fields.seam_limit[...] *= 2.0 ** (geometry.sample_bits - 8)
    fields.process_noise[:spatial_bands], fields.luma_weight[:, 0] = NO_HISTORY, 0
    points = spread_points(PROBES, *geometry.planes[0]).T
    maps = floats(PROBES), floats(BANDS, *blocks), floats(*blocks)
    search = np.array(
        [64, 2.0 ** (8 - geometry.sample_bits), 0.03, 0.1, 0.85, 1.1, 1.3], np.float32
    )
    return FilterPlan(bands, points, *maps, SearchTuning(*search))


def try_denoising(backend: Backend, picture: Picture) -> Findings:
    """Every back end gives just the same results here."""
    geometry, random = PyramidLayout.of(picture), np.random.RandomState(0)
    history = backend.make_history(geometry)
    for number, spatial_bands in enumerate((BANDS, 0, 1)):
        rolled = tuple(np.roll(plane, (number, 3 * number**3), (0, 1)) for plane in picture.planes)
        placed = backend.place(replace(picture, planes=rolled))
        survey = backend.survey(placed, placed.area, geometry, Extras.LINES)
        summaries = survey.overview(), *survey.patches(), *survey.lines(), survey.block_means()
        for summary in (*summaries, *survey.segments(), *survey.uneven_squares()):
            yield "the survey", summary.copy()
        history.follow(_make_up_plan(geometry, random, spatial_bands))
        terms = [random.randint(-99, 99, (len(p), 2), geometry.dtype) for p in picture.planes]
        history.take(placed, terms if number == 1 else None)
        if number:
            history.search(is_read=True)
            history.align()
            history.probe(is_read=True)
        history.merge(nudge=number % 2)
        yield from (("denoising", plane.copy()) for plane in backend.fetch(history.shrink()).planes)
        if number:
            yield from (("the motion", part.copy()) for part in history.read_motion())
            yield "the probes", np.array(history.read_probes())


def make_up_lighting(encoding: Encoding, gammas: Array) -> ToneMap:
    """Each strength of illumination gets a curve with one of the gammas."""
    levels = levels_at_knots(encoding)
    outputs = levels * (levels / WHITE) ** (gammas[:, None] - 1)
    bins, knots = np.linspace(0, 1, BINS + 1)[:, None], np.linspace(0, 1, KNOTS)
    weights = 1.1 - np.abs(bins - knots)
    likeness = np.array([weights, weights * bins * (len(gammas) - 1)], np.float32)
    return ToneMap(tabulate_knot_gains(outputs, encoding), 0, dither=True, likeness=likeness)


def try_tone(backend: Backend, picture: Picture) -> Findings:
    encoding, shift = picture.encoding, max(picture.encoding.shift - 4, 0)
    one_curve = ToneMap(tabulate_gain_lut(np.sqrt(IDENTITY * WHITE), encoding, shift), shift, True)
    lighting = make_up_lighting(encoding, np.linspace(0.5, 1, 6))
    for fading, tone_map in ((None, one_curve), (FADING, lighting)):
        placed, result = backend.place(picture), picture.empty_like()
        _, thumbnail, pairs = backend.measure(placed, fading, WINDOW, placed)
        assert pairs
        assert thumbnail is not None
        yield "the thumbnail", thumbnail.copy()
        if fading:
            tone_map = replace(tone_map, rings=RINGS)
        yield "the pairs", np.concatenate(pairs).sum(axis=1) / max(pairs.levels.shape[1], 1)
        yield "the curve", equalise(marginalise(backend.count_pairs(placed, fading, WINDOW), 2))
        backend.render(placed, fading, tone_map, result)
        backend.finish()
        yield from (
            ("the picture", plane >> max(encoding.depth - 12, 0)) for plane in result.planes
        )
