"""Making a still: from another, or from one frame of a video."""

import math
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from av import VideoFrame

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, format_size
from rope_stream.core.threads import Stages
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.geometry import Geometry, crop_image
from rope_stream.media.stills.reader import Still, read_still
from rope_stream.media.stills.srgb import prepare_for_sharing
from rope_stream.media.stills.writer import describe_encoder, encode_still, format_for
from rope_stream.pipeline.enhancer import FrameEnhancer, process_with_notices
from rope_stream.pipeline.frame_loop import enhance_arrivals
from rope_stream.pipeline.real_time import for_real_time
from rope_stream.pipeline.size_limit import MARGIN, MIN_SIDE
from rope_stream.pipeline.task import Hooks, Task, TaskKind, Written

LOWEST_QUALITIES = {"JPEG": 80, "AVIF": 60, "HEIC": 45}
"""Below these the codec's own marks show, and a smaller picture looks better."""


def to_still(frames: list[VideoFrame], geometry: Geometry, run_log: RunLog, name: str) -> Still:
    """Side by side, each as a player would show it. `name` is the file's that it is for."""
    if is_hdr := Layout.of(frames[0]).transfer != "sdr":
        run_log.notice(
            "A still of HDR video is an ordinary picture, with its highlights compressed."
        )
    is_deep = not is_hdr or format_for(name) == "TIFF"
    parts = [Display().render(own, geometry, geometry.size, keeps_depth=is_deep) for own in frames]
    return Still(np.hstack(parts)[..., ::-1].copy())


def encode_within(still: Still, task: Task, run_log: RunLog) -> tuple[Still, bytes]:
    """The still as it is encoded, and its bytes. It gives up some quality first, and then size."""
    name, limit = task.name, task.settings.max_size
    data = encode_still(still, name, run_log)
    if not limit or len(data) <= limit:
        return still, data
    quality, fitted, scale = LOWEST_QUALITIES.get(format_for(name)), still, 1.0
    if quality:
        data = encode_still(still, name, run_log, quality)
    height, width = still.pixels.shape[:2]
    least_scale = min(MIN_SIDE / min(height, width), 1)
    while len(data) > limit:
        if scale == least_scale:
            raise InputError(
                f"{task.source.name} will not fit in {format_size(limit)}. Raise --max-size to "
                f"{format_size(1.02 * len(data))} or more."
            )
        scale = max(scale * math.sqrt(MARGIN * limit / len(data)), least_scale)
        size = round(width * scale), round(height * scale)
        fitted = replace(still, pixels=cv2.resize(still.pixels, size, interpolation=cv2.INTER_AREA))
        data = encode_still(fitted, name, run_log, quality)
    height, width = fitted.pixels.shape[:2]
    at_quality = f" at quality {quality}" if quality else ""
    run_log.notice(f"To fit --max-size, the picture is {width}x{height}{at_quality}.")
    return fitted, data


def read_part_of_still(task: Task, run_log: RunLog) -> Still:
    name = task.source.name
    if task.settings.start:
        raise InputError(f"{name} is a still, so it has no later part. Leave out --start.")
    still = read_still(name, run_log, for_exact=task.is_exact)
    return replace(still, pixels=crop_image(still.pixels, task.settings.crop, name))


def write_still(task: Task, run_log: RunLog, hooks: Hooks) -> Written:
    is_frame = task.kind == TaskKind.FRAME
    with Stages() as stages, task.make_destination(task.name) as destination:
        enhance = partial(_enhance_frame, stages) if is_frame else _enhance_still
        enhancer, still = stages.call(partial(enhance, task, run_log))
        hooks.on_curve(enhancer.curve)
        encode = partial(encode_within, still, task, run_log)
        still, data = stages.call(encode)
        destination.write(data)
        destination.publish(task.modified_ns)
    hooks.on_progress(1, 1)
    enhancer.unchanged.explain(run_log)
    encoder, (height, width, *_) = describe_encoder(task.name), still.pixels.shape
    share = 0 if is_frame else 1
    return Written(destination.path, 1, (width, height), encoder["name"], encoder, enhancer, share)


def _enhance_still(task: Task, run_log: RunLog) -> tuple[FrameEnhancer, Still]:
    still, settings = read_part_of_still(task, run_log), task.settings
    enhancer = FrameEnhancer.for_still(settings, before := still.pixels)
    pixels = process_with_notices(enhancer, before, run_log)
    if settings.compare:
        pixels = np.concatenate([before, pixels], axis=1)
    still = replace(still, pixels=pixels)
    if settings.share:
        still = prepare_for_sharing(still)
        run_log.notice("For sharing, the location and the camera's tags are left out.")
    return enhancer, still


def _enhance_frame(stages: Stages, task: Task, run_log: RunLog) -> tuple[FrameEnhancer, Still]:
    clip = task.open(run_log)
    settings = for_real_time(task.settings, run_log) if clip.is_live else task.settings
    enhancer = FrameEnhancer.of(settings)
    arrivals = stages.start(task.source.read(clip, enhancer.options))
    if not (made := list(enhance_arrivals(enhancer, clip, arrivals, run_log))):
        raise KeyboardInterrupt  # The reading was stopped.
    frames = [made[0].before, made[0].after] if settings.compare else [made[0].after]
    still = to_still(frames, Geometry.of(clip), run_log, task.name)
    return enhancer, prepare_for_sharing(still) if settings.share else still
