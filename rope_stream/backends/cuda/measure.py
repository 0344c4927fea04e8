"""Launches of measure.cu and illumination.cu."""

from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import describe_picture
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.interface import OVERVIEW, Measurement, PairSample
from rope_stream.backends.sampling import Thumbnail, plan_pairs, plan_thumbnail
from rope_stream.image.levels import LEVELS, Array
from rope_stream.image.picture import Picture

PAIRS = (LEVELS, LEVELS)
UPPER_TRIANGLE = np.triu(np.ones(PAIRS, bool), 1)


def illuminate(gpu: Gpu, value: Any, plan: Thumbnail) -> Any:
    shape = value.shape
    brightness = gpu.buffer("light", shape)
    gpu.launch("add_pedestal", shape, value, brightness)
    blurred, right, down = (gpu.buffer(name, shape) for name in ("blurred", "right", "down"))
    [taps] = gpu.tables("taps", plan.shrink, plan.blur)
    gpu.launch("blur_rows", shape, brightness, taps, taps.size, right)
    gpu.launch("blur_rows", shape[::-1], right.T, taps, taps.size, blurred.T)
    scales = (plan.shrink, plan.smoothness, plan.gradient_scale)
    gpu.launch("compute_smoothness_weights", shape, brightness, blurred, *scales, right, down)
    gpu.launch("smooth_columns", (1, plan.height), brightness.T, right.T)
    gpu.launch("smooth_columns", (1, plan.width), brightness, down)
    return brightness


def measure_picture(gpu: Gpu, picture: Picture) -> Measurement:
    source, plan = describe_picture(picture), plan_thumbnail(*picture.luma.shape)
    overview = gpu.staging("overview", [OVERVIEW, OVERVIEW], np.float32)
    luma_overview, value_overview = overview.parts
    cells = plan.height, plan.width
    luma, value = gpu.buffer("luma", cells), gpu.buffer("value", cells)
    gpu.launch("shrink_picture", cells, source, plan.shrink, *plan.taps, luma, value)
    gpu.launch("reduce_thumbnail", OVERVIEW, luma, luma_overview)
    gpu.launch("reduce_thumbnail", OVERVIEW, value, value_overview)
    luma_overview, value_overview = gpu.download(overview)
    return Measurement(luma_overview.copy(), value_overview.copy())


def _plan_sampling(gpu: Gpu, picture: Picture, window: int) -> list[Any]:
    """For the picture whose thumbnail `measure_picture` has just left on the device."""
    plan, sampling = plan_thumbnail(*picture.luma.shape), (*picture.luma.shape, window)
    light = illuminate(gpu, gpu.buffer("value", (plan.height, plan.width)), plan)
    places = plan_pairs(*sampling)
    rows, columns = gpu.tables("places", sampling, places.rows, places.columns)
    return [describe_picture(picture), rows, columns, light, plan.shrink]


def sample_pairs(gpu: Gpu, picture: Picture, window: int) -> PairSample:
    sampling = _plan_sampling(gpu, picture, window)
    count, centres = shape = sampling[1].shape
    sample = gpu.staging("sampled pairs", [shape, (count - 1, centres)], np.uint8)
    gpu.launch("sample_pairs", shape, *sampling, *sample.parts)
    return PairSample(*gpu.download(sample))


def count_sampled_pairs(gpu: Gpu, picture: Picture, window: int) -> Array:
    sampling, counts = _plan_sampling(gpu, picture, window), gpu.buffer("counts", PAIRS, np.uint64)
    triangle = gpu.staging("pairs", [(LEVELS * (LEVELS - 1) // 2,)], np.float32)
    gpu.launch("count_pairs", sampling[1].shape, *sampling, counts)
    gpu.launch("collect_pairs", PAIRS, counts, *triangle.parts)
    pairs = np.zeros(PAIRS, np.float32)
    [pairs[UPPER_TRIANGLE]] = gpu.download(triangle)
    return pairs
