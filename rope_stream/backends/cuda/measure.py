"""Launches of measure.cu and illumination.cu."""

from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import describe_picture
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.formulas import Fading
from rope_stream.backends.sampling import Thumbnail, plan_pairs, plan_thumbnail
from rope_stream.image.levels import LEVELS, Array
from rope_stream.image.picture import Picture

PAIRS = (LEVELS, LEVELS)
UPPER_TRIANGLE = np.triu(np.ones(PAIRS, bool), 1)


def _illuminate(gpu: Gpu, source: Array, plan: Thumbnail) -> Any:
    shape, names = (plan.height, plan.width), ("light", "right", "down")
    brightness, right, down = (gpu.buffer(name, shape) for name in names)
    gpu.launch("shrink_picture", shape, source, plan.shrink, *plan.taps, brightness)
    [taps] = gpu.tables("taps", plan.shrink, plan.blur)
    scales = (plan.shrink, plan.smoothness, plan.gradient_scale)
    gpu.launch(
        "compute_smoothness_weights", shape, brightness, taps, taps.size, *scales, right, down
    )
    gpu.launch("smooth_columns", (1, plan.height), brightness.T, right.T)
    gpu.launch("smooth_columns", (1, plan.width), brightness, down)
    return brightness


def _plan_sampling(gpu: Gpu, picture: Picture, fading: Fading | None, window: int) -> list[Any]:
    plan, sampling = plan_thumbnail(*picture.luma.shape), (*picture.luma.shape, window)
    source = describe_picture(picture, fading)
    places = plan_pairs(*sampling)
    rows, columns = gpu.tables("places", sampling, places.rows, places.columns)
    return [source, rows, columns, _illuminate(gpu, source, plan), plan.shrink]


def send_pairs(gpu: Gpu, picture: Picture, fading: Fading | None, window: int) -> list[Array]:
    """The fields of `PairSample`, which are filled once the GPU has been waited for."""
    sampling = _plan_sampling(gpu, picture, fading, window)
    count, centres = shape = sampling[1].shape
    sample = gpu.staging("sampled pairs", [shape, (count - 1, centres)], np.uint8)
    gpu.launch("sample_pairs", shape, *sampling, *sample.parts)
    gpu.send_down(sample)
    return sample.host_parts


def count_sampled_pairs(gpu: Gpu, picture: Picture, fading: Fading | None, window: int) -> Array:
    sampling, counts = (
        _plan_sampling(gpu, picture, fading, window),
        gpu.buffer("counts", PAIRS, np.uint64),
    )
    triangle = gpu.staging("pairs", [(LEVELS * (LEVELS - 1) // 2,)], np.float32)
    gpu.launch("count_pairs", sampling[1].shape, *sampling, counts)
    gpu.launch("collect_pairs", PAIRS, counts, *triangle.parts)
    pairs = np.zeros(PAIRS, np.float32)
    [pairs[UPPER_TRIANGLE]] = gpu.download(triangle)
    return pairs
