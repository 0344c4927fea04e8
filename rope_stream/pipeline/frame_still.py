"""One frame of a video as a still."""

import numpy as np
from av import VideoFrame

from rope_stream.core.run_log import RunLog
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.stills.reader import Still


def to_still(frames: list[VideoFrame], geometry: Geometry, run_log: RunLog) -> Still:
    """Side by side, each as a player would show it."""
    if Layout.of(frames[0]).transfer != "sdr":
        run_log.notice(
            "A still of HDR video is an ordinary picture, with its highlights compressed."
        )
    parts = [Display().render(frame, geometry, geometry.size, keeps_depth=True) for frame in frames]
    return Still(np.hstack(parts)[..., ::-1].copy())
