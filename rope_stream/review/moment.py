"""Enhancing a part of a file, and keeping one moment of it as stills."""

from dataclasses import replace
from pathlib import Path

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.stills.writer import encode_still
from rope_stream.pipeline.frame_loop import Enhanced
from rope_stream.pipeline.stills import to_still
from rope_stream.settings.schema import Settings

SAME_TIME_S = 0.0005


def for_one_part(settings: Settings) -> Settings:
    """Without the options that are meant for `enhance`, or for the search as a whole."""
    return replace(
        settings,
        frames=None,
        compare=False,
        max_size=None,
        format=None,
        chunk=None,
        jobs=None,
        scheduler=None,
    )


def choose_suffix(settings: Settings) -> str:
    """What a browser plays, unless the codec needs another container."""
    return ".mkv" if settings.codec == "ffv1" else ".mp4"


class MomentKeeper:
    """Keeps the frame that `--start` would find at that time, or else the last one."""

    def __init__(self, wanted_s: float) -> None:
        self._wanted_s = wanted_s
        self.time_s = -1.0

    def add(self, frame: Enhanced, clip: Clip) -> None:
        if self.time_s < self._wanted_s - SAME_TIME_S:
            self._frame, self._geometry = frame, Geometry.of(clip)
            self.time_s = clip.time_of(frame.before)

    def write(self, path: Path, run_log: RunLog, *, is_before: bool = False) -> None:
        frame = self._frame.before if is_before else self._frame.after
        still = to_still([frame], self._geometry, run_log)
        path.write_bytes(encode_still(still, path.name, run_log))
