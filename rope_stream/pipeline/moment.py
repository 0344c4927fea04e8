"""Enhancing a part of a file, and keeping one moment of it as stills."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import as_received
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.geometry import Box, Geometry, Size
from rope_stream.media.read.cutting import HELD_S, round_start
from rope_stream.media.read.reader import open_clip
from rope_stream.media.stills.writer import encode_still
from rope_stream.media.write.destination import write_new_file
from rope_stream.pipeline.enhancer import Enhancer
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.pipeline.lead_in import find_lead_in_s, read_lead_in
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
        self.end_s = 0.0
        """Of all the frames so far."""

    def add(self, frame: Enhanced, clip: Clip) -> None:
        time_s = clip.time_of(frame.before)
        self.end_s = time_s + float(frame.before.duration * clip.time_base)
        is_held = self.time_s >= 0 and time_s - self._wanted_s > HELD_S
        if self.time_s < self._wanted_s - SAME_TIME_S and not is_held:
            self._frame, self._clip, self.time_s = frame, clip, time_s

    def write(
        self, settings: Settings, run_log: RunLog, after: Path, before: Path | None = None
    ) -> None:
        frame, clip = self._frame, self._clip
        if clip.find_recorded_size(self.time_s):  # The clip has it in its first frame's size.
            frame, clip = self._enhance_as_recorded(settings)
        for path, picture in ((after, frame.after), (before, frame.before)):
            if path:
                still = to_still([picture], Geometry.of(clip), run_log)
                write_new_file(path, encode_still(still, path.name, run_log), [clip.name])

    def _enhance_as_recorded(self, settings: Settings) -> tuple[Enhanced, Clip]:
        reopen = partial(open_clip, self._clip.name, run_log=RunLog())
        part = replace(settings, duration=None, frames=1, bitrate=None)
        moment = replace(part, start=round_start(self.time_s))
        if settings.crop:
            old, new = (_measure(reopen(replace(own, crop=None))) for own in (part, moment))
            box = Box.parse(settings.crop).rescale(old, new)
            moment = replace(moment, crop=",".join(map(str, box)))
        with closing(reopen(moment)) as clip:
            made: list[Enhanced] = []
            enhancer = Enhancer.from_settings(moment)
            loop = FrameLoop(enhancer, clip, moment, RunLog(), on_frame=made.append)
            lead_in = read_lead_in(reopen, moment, find_lead_in_s(moment, clip))
            for _ in loop.run(chain(lead_in, as_received(clip))):
                pass
        return made[0], clip


def _measure(clip: Clip) -> Size:
    with closing(clip):
        return Geometry.of(clip).size
