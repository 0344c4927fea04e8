"""What an input stands for, and reading it from the frames before `--start` on.

Those frames are its lead-in. They are enhanced too, so that a part looks as it does in the whole.
"""

import re
import time
from collections.abc import Generator, Iterator, Sequence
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
from rope_stream.media.card.joined import Piece, lay_end_to_end, open_joined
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
    pieces: tuple[Piece, ...] = ()
    """If it is several videos that are joined."""

    @classmethod
    def find(cls, name: str, camera: CameraOptions) -> Self:
        """A camera, an address, a pipe or a file."""
        feed = find_feed(name, camera)
        return cls(feed.name if feed else name, feed)

    @classmethod
    def join(cls, names: Sequence[str], reading: ReadOptions) -> Self:
        """Videos, in that order. One alone is read as it is."""
        return cls(names[0], pieces=lay_end_to_end(names, reading) if len(names) > 1 else ())

    @property
    def clips(self) -> int:
        return len(self.pieces) or 1

    @property
    def shifts_s(self) -> list[float]:
        """What turns each video's own times into the source's."""
        return [piece.shift_s for piece in self.pieces] or [0.0]

    @property
    def files(self) -> list[str]:
        """Empty unless it can be read again."""
        if self.stills or self.pieces:
            return list(self.stills) or [piece.name for piece in self.pieces]
        return [] if self.feed or self.name == PIPE or is_special(self.name) else [self.name]

    @property
    def stem(self) -> str:
        """The name, fit to be part of a recording's."""
        if self.feed:
            return self.feed.stem
        return re.sub(r"[^\w.-]+", "-", Path(self.name).stem)[:60].strip(".-") or "video"

    def split(self, options: ReadOptions) -> list[tuple[str, float, ReadOptions]]:
        """The videos that hold that part, each with its shift and the options for its share."""
        if not self.pieces:
            return [(self.name, 0.0, options)]
        parts = ((piece, piece.find_part(options)) for piece in self.pieces)
        return [(piece.name, piece.shift_s, part) for piece, part in parts if part]

    def open(
        self,
        options: ReadOptions,
        run_log: RunLog | None = None,
        *,
        on_gpu: bool = False,
        cuts_held_frames: bool = True,
    ) -> Clip:
        """See `open_clip`."""
        if self.stills:
            return open_sequence(self.name, self.files, options, run_log or RunLog())
        if self.pieces:
            return open_joined(
                self.pieces, options, run_log or RunLog(), cuts_held_frames=cuts_held_frames
            )
        reception = Reception(max_decode_lag_s=RECORDING_LAG.max_decode_lag_s)
        return open_clip(
            self.feed or self.name,
            options,
            run_log,
            reception,
            on_gpu=on_gpu,
            cuts_held_frames=cuts_held_frames,
        )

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
