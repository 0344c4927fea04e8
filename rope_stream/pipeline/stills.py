"""Making a still: from another, or from one frame of a video."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from av import VideoFrame

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.geometry import Geometry, crop_image
from rope_stream.media.stills.reader import Still, read_still
from rope_stream.media.stills.srgb import prepare_for_sharing
from rope_stream.pipeline.enhancer import Enhancer, enhancer_for_still, process_with_notices
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.settings.schema import Settings


def to_still(frames: list[VideoFrame], geometry: Geometry, run_log: RunLog) -> Still:
    """Side by side, each as a player would show it."""
    if Layout.of(frames[0]).transfer != "sdr":
        run_log.notice(
            "A still of HDR video is an ordinary picture, with its highlights compressed."
        )
    parts = [Display().render(frame, geometry, geometry.size, keeps_depth=True) for frame in frames]
    return Still(np.hstack(parts)[..., ::-1].copy())


def enhance_still(
    source: str, settings: Settings, run_log: RunLog, *, is_exact: bool
) -> tuple[Enhancer, Still]:
    if settings.start:
        raise InputError(f"{source} is a still, so it has no later part. Leave out --start.")
    still = read_still(source, run_log, for_exact=is_exact)
    before = crop_image(still.pixels, settings.crop, source)
    enhancer = enhancer_for_still(settings, before)
    pixels = process_with_notices(enhancer, before, run_log)
    if settings.compare:
        pixels = np.concatenate([before, pixels], axis=1)
    still = replace(still, pixels=pixels)
    if settings.share:
        still = prepare_for_sharing(still)
        run_log.notice("For sharing, the location and the camera's tags are left out.")
    return enhancer, still


def enhance_frame(
    clip: Clip, arrivals: Iterable[Arrival], settings: Settings, run_log: RunLog
) -> tuple[Enhancer, Still]:
    """`arrivals` are a lead-in and that one frame."""
    enhancer, made = Enhancer.from_settings(settings), list[Enhanced]()
    for _ in FrameLoop(enhancer, clip, settings, run_log, on_frame=made.append).run(arrivals):
        pass
    if not made:  # The reading was stopped.
        raise KeyboardInterrupt
    frames = [made[0].before, made[0].after] if settings.compare else [made[0].after]
    still = to_still(frames, Geometry.of(clip), run_log)
    return enhancer, prepare_for_sharing(still) if settings.share else still
