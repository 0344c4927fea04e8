"""Launches of measure.cu and illumination.cu."""

from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import describe_picture
from rope_stream.backends.cuda.gpu import Gpu
from rope_stream.backends.interface import OVERVIEW, Measurement
from rope_stream.backends.sampling import Thumbnail, plan_pairs, plan_thumbnail
from rope_stream.picture import Picture
from rope_stream.rope.levels import LEVELS

PAIRS = (LEVELS, LEVELS)


def illuminate(gpu: Gpu, brightness: Any, plan: Thumbnail) -> None:
    """Turns the brightness into the illumination."""
    shape = brightness.shape
    blurred, right, down = (gpu.buffer(name, shape) for name in ("blurred", "right", "down"))
    [taps] = gpu.tables("taps", plan.shrink, plan.blur)
    gpu.launch("blur_rows", shape, brightness, taps, taps.size, right)
    gpu.launch("blur_rows", shape[::-1], right.T, taps, taps.size, blurred.T)
    scales = (plan.shrink, plan.smoothness, plan.gradient_scale)
    gpu.launch("compute_ties", shape, brightness, blurred, *scales, right, down)
    gpu.launch("smooth_columns", (1, plan.height), brightness.T, right.T)
    gpu.launch("smooth_columns", (1, plan.width), brightness, down)


def measure_picture(gpu: Gpu, picture: Picture, window: int, colour_floor: float) -> Measurement:
    source, plan = describe_picture(picture, colour_floor), plan_thumbnail(*picture.luma.shape)
    findings = gpu.shuttle("findings", [PAIRS, OVERVIEW, OVERVIEW, (1,)], np.float32)
    pairs, luma_overview, value_overview, peak = findings.parts

    cells = plan.height, plan.width
    luma, value, light = (gpu.buffer(name, cells) for name in ("luma", "value", "light"))
    gpu.launch("shrink_picture", cells, source, plan.shrink, *plan.taps, luma, value, light)
    gpu.launch("reduce_thumbnail", OVERVIEW, luma, luma_overview)
    gpu.launch("reduce_thumbnail", OVERVIEW, value, value_overview)
    gpu.clear(peak)
    gpu.launch("find_peak", cells, value, peak)
    illuminate(gpu, light, plan)

    sampling = (*picture.luma.shape, window)
    places, counts = plan_pairs(*sampling), gpu.buffer("counts", PAIRS, np.uint64)
    rows, columns = gpu.tables("places", sampling, places.rows, places.columns)
    gpu.launch("count_pairs", rows.shape, source, rows, columns, light, plan.shrink, counts)
    gpu.launch("collect_pairs", PAIRS, counts, pairs)
    pairs, luma_overview, value_overview, peak = gpu.download(findings)
    return Measurement(pairs, luma_overview.copy(), value_overview.copy(), float(peak[0]))
