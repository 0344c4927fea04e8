"""Enhancing a part of a file, and keeping one moment of it as stills."""

from pathlib import Path

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.geometry import Box, Geometry, Size
from rope_stream.media.read.cutting import HELD_S, round_start
from rope_stream.media.stills.writer import encode_still
from rope_stream.media.write.editing import is_for_editing
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import Enhanced, enhance_arrivals
from rope_stream.pipeline.stills import to_still
from rope_stream.pipeline.task import Task
from rope_stream.settings.schema import Settings

SAME_TIME_S = 0.0005


def for_one_part(settings: Settings) -> Settings:
    """Without the options that are meant for `enhance`, or for the search as a whole."""
    return settings.changed(
        frames=None,
        compare=False,
        max_size=None,
        format=None,
        chunk=None,
        jobs=None,
        scheduler=None,
        report=None,
    )


def choose_suffix(settings: Settings) -> str:
    """What a browser plays, unless the codec needs another container."""
    if is_for_editing(settings.codec):
        return ".mov"
    return ".mkv" if settings.codec == "ffv1" else ".mp4"


class MomentKeeper:
    """Keeps the frame that `--start` would find at that time, or else the last one."""

    def __init__(self, wanted_s: float) -> None:
        self._wanted_s = wanted_s
        self.time_s = -1.0
        self.end_s = 0.0
        """Of all the frames so far."""

    def add(self, frame: Enhanced, clip: Clip) -> None:
        time_s = clip.time_of(frame.before)
        self.end_s = time_s + float(frame.before.duration * clip.time_base)
        is_held = self.time_s >= 0 and time_s - self._wanted_s > HELD_S
        if self.time_s < self._wanted_s - SAME_TIME_S and not is_held:
            self._frame, self._clip, self.time_s = frame, clip, time_s

    def write(self, task: Task, run_log: RunLog, after: str, before: str = "") -> None:
        """Under those names, beside the task's own result."""
        frame, clip = self._frame, self._clip
        if clip.find_recorded_size(self.time_s):  # The clip has it in its first frame's size.
            frame, clip = self._enhance_as_recorded(task)
        for name, picture in ((after, frame.after), (before, frame.before)):
            if name:
                still = to_still([picture], Geometry.of(clip), run_log, name)
                with task.make_destination(str(Path(task.name).with_name(name))) as destination:
                    destination.write(encode_still(still, name, run_log))
                    destination.publish()

    def _enhance_as_recorded(self, task: Task) -> tuple[Enhanced, Clip]:
        source, first = task.source, task.settings.for_reading._replace(duration=None, frames=1)
        moment = first._replace(start=round_start(self.time_s))
        if first.crop:
            old, new = (_measure(source.open(own._replace(crop=None))) for own in (first, moment))
            box = Box.parse(first.crop).rescale(old, new)
            moment = moment._replace(crop=",".join(map(str, box)))
        clip, enhancer = source.open(moment), FrameEnhancer.of(task.settings)
        [frame] = enhance_arrivals(enhancer, clip, source.read(clip, enhancer.options), RunLog())
        return frame, clip


def _measure(clip: Clip) -> Size:
    with clip:
        return Geometry.of(clip).size
