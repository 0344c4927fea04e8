"""An opened input: its frames, its other tracks and its metadata."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import av
from av.stream import Stream

from rope_stream.settings.groups import WHOLE_VIDEO, ReadOptions

if TYPE_CHECKING:
    from av.container import Chapter

PIPE = "-"

Packet = Any
"""av.Packet, whose type parameter differs from track to track."""


class Item(NamedTuple):
    """The next frame, and the packets of other tracks that come before it."""

    frame: av.VideoFrame | None
    packets: list[Packet]
    annotated: av.VideoFrame | None = None
    """The decoded frame, if captions or a 3D layout ride on it."""
    is_lead_in: bool = False
    """Whether the frame only builds up the enhancer's history."""


class Crop(NamedTuple):
    """Pixels that a player hides on each side."""

    top: int = 0
    bottom: int = 0
    left: int = 0
    right: int = 0


class FormatChange(NamedTuple):
    """From this frame on, the input has another size or format."""

    pts: int
    size: tuple[int, int] | None
    """Its width and height. None if it is as at first again."""


class PictureTags(NamedTuple):
    crop: Crop = Crop()
    is_spherical: bool = False
    is_stereo: bool = False

    @property
    def is_immersive(self) -> bool:
        return self.is_spherical or self.is_stereo


class Connection(Protocol):
    """The link to a camera or a network address. `capture.receiver` explains the attributes."""

    is_live: bool
    is_real_time: bool
    skipped: int
    arrived: float
    ending: str | None

    def hang_up(self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Clip:
    name: str
    first: av.VideoFrame
    """Every frame has this one's size, format and colour tags, and a rising pts."""
    items: Iterator[Item]
    time_base: Fraction
    rate: Fraction
    expected_frames: int | None = None
    format_name: str = ""
    pixel_aspect: Fraction = Fraction(1)
    display_matrix: tuple[int, ...] | None = None
    hdr_metadata: dict[str, str] = field(default_factory=dict)
    tags: PictureTags = field(default_factory=PictureTags)
    """What the container said of the picture. The frames are cropped already."""
    may_copy_tags: bool = False
    """Whether all that it said is still true of these frames."""
    metadata: dict[str, str] = field(default_factory=dict)
    zero_s: Fraction = Fraction(0)
    """The input's time at which a player's clock shows zero."""
    origin_s: Fraction = Fraction(0)
    """The input's time at the frames' zero."""
    first_stamp: int | None = None
    """The first frame's pts in the input. None if the input does not time its frames."""
    start_frame: int = 0
    """How far into the input the first frame is, at the nominal rate."""
    mean_rate: Fraction | None = None
    """Frames a second over the whole input, where that is known."""
    usual_rate: float | None = None
    """Frames a second while the picture moves. `measure_rates` finds it, for sharing."""
    bitrate: int | None = None
    """Of the input's video, in bits a second. The header's, until `measure_rates`."""
    whole_frames: int = 0
    """An estimate for the whole input, even if only a part is taken. 0 if there is none."""
    changes: list[FormatChange] = field(default_factory=list)
    """It grows as the frames are read."""
    video: av.VideoStream | None = None
    other_tracks: tuple[Stream, ...] = ()
    covers: dict[int, bytes] = field(default_factory=dict)
    """The attached pictures among the other tracks, by index."""
    chapters: "tuple[Chapter, ...]" = ()
    is_comparison: bool = False
    """Whether each frame holds two pictures, so that no 3D or 360-degree tag is true of it."""
    is_joined: bool = False
    """Whether it is made of several files. Its sound is then decoded already."""
    hides_location: bool = False
    """Whether its tracks' own tags are to be left out too."""
    options: ReadOptions = WHOLE_VIDEO
    """Those with which it was opened."""
    close: Callable[[], None] = lambda: None
    receiver: Connection | None = None
    """For a camera or a network address."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def frames(self) -> Iterator[av.VideoFrame]:
        """In place of `items`, where only the picture is wanted."""
        return (item.frame for item in self.items if item.frame)

    def picture_only(self) -> Self:
        return replace(self, other_tracks=(), chapters=())

    @property
    def is_cut(self) -> bool:
        """Whether only a part of the input is taken."""
        return bool(self.options.start or self.options.duration or self.options.frames)

    @property
    def expected_length_s(self) -> float:
        """An estimate, or 0."""
        return float((self.expected_frames or 0) / (self.mean_rate or self.rate))

    @property
    def is_live(self) -> bool:
        """Whether the source never ends by itself, as with a camera."""
        return bool(self.receiver and self.receiver.is_live)

    @property
    def is_real_time(self) -> bool:
        """Whether frames arrive in real time, whether or not the reader is ready."""
        return bool(self.receiver and self.receiver.is_real_time)

    @property
    def skipped(self) -> int:
        """Frames that were passed over undecoded, to catch up."""
        return self.receiver.skipped if self.receiver else 0

    def time_of(self, frame: av.VideoFrame) -> float:
        """In seconds, as --start counts them."""
        return float(self.origin_s - self.zero_s + (frame.pts or 0) * self.time_base)

    def find_recorded_size(self, time_s: float) -> tuple[int, int] | None:
        """The input's size at that time. None unless the frames there had to be converted."""
        pts = round((time_s - float(self.origin_s - self.zero_s)) / self.time_base)
        return next((change.size for change in reversed(self.changes) if change.pts <= pts), None)

    def with_comment(self, text: str) -> Self:
        """After any comment that it has."""
        if not text:
            return self
        key = next((key for key in self.metadata if key.lower() == "comment"), "comment")
        comment = f"{self.metadata.get(key, '')}\n{text}".strip()
        return replace(self, metadata=self.metadata | {key: comment})

    def hang_up(self) -> None:
        """Unblock a thread that is waiting for the next item."""
        if self.receiver:
            self.receiver.hang_up()
