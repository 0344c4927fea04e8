"""What an input stands for, and reading it from the frames before `--start` on.

Those frames are its lead-in. They are enhanced too, so that a part looks as it does in the whole.
"""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import find_history_length
from rope_stream.media.capture.feeds import Feed, find_feed
from rope_stream.media.capture.pacing import RECORDING_LAG, Arrival, as_received
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import PIPE, Clip, Item
from rope_stream.media.common.paths import is_special
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.sequence import open_sequence
from rope_stream.settings.groups import CameraOptions, PictureOptions, ReadOptions
from rope_stream.settings.idle import Idle, note_idle


@dataclass(frozen=True)
class Source:
    name: str
    """Safe to show."""
    feed: Feed | None = None
    stills: tuple[str, ...] = ()
    """If it is a sequence of them."""

    @classmethod
    def find(cls, name: str, camera: CameraOptions) -> Self:
        """A camera, an address, a pipe or a file."""
        feed = find_feed(name, camera)
        return cls(feed.name if feed else name, feed)

    @property
    def files(self) -> list[str]:
        """Empty unless it can be read again."""
        if self.stills:
            return list(self.stills)
        return [] if self.feed or self.name == PIPE or is_special(self.name) else [self.name]

    @property
    def stem(self) -> str:
        """The name, fit to be part of a recording's."""
        if self.feed:
            return self.feed.stem
        return re.sub(r"[^\w.-]+", "-", Path(self.name).stem)[:60].strip(".-") or "video"

    def open(
        self, options: ReadOptions, run_log: RunLog | None = None, *, on_gpu: bool = False
    ) -> Clip:
        """See `open_clip`."""
        if self.stills:
            return open_sequence(self.name, self.files, options, run_log or RunLog())
        reception = Reception(max_decode_lag_s=RECORDING_LAG.max_decode_lag_s)
        return open_clip(self.feed or self.name, options, run_log, reception, on_gpu=on_gpu)

    def note_idle_options(self, camera: CameraOptions, run_log: RunLog) -> None:
        if not self.feed:
            note_idle(camera, run_log, Idle.FILE_SIZE, Idle.FILE_PASSWORD)
        elif not self.feed.format:
            note_idle(camera, run_log, Idle.NETWORK_SIZE)

    def read_lead_in(self, options: ReadOptions, length_s: float) -> Iterator[Arrival]:
        """Their times end at zero, where the part's begin."""
        if not (self.files and (length_s := min(length_s, options.start))):
            return
        before = options.part(options.start - length_s, length_s)
        # If there is no frame there, or none that decodes, the part does without.
        with suppress(InputError), self.open(before) as clip:
            for frame in clip.frames():
                frame.pts = (frame.pts or 0) - round(length_s / clip.time_base)
                yield Arrival(Item(frame, [], is_lead_in=True), time.monotonic())

    def read(self, clip: Clip, picture: PictureOptions) -> Generator[Arrival, None, None]:
        """The items of a clip that it has opened, after their lead-in. It closes the clip."""
        with clip:
            yield from self.read_lead_in(clip.options, find_lead_in_s(picture, clip))
            yield from as_received(clip)


def find_lead_in_s(picture: PictureOptions, clip: Clip) -> float:
    seconds, frames = find_history_length(picture)
    return max(seconds, frames / float(clip.mean_rate or clip.rate))
