"""Decoding a sound file on several cores or on a GPU, with a way back for one that proves damaged.

Such a decoder reports an error late, conceals it differently from run to run, and at a file's end
loses good frames with it, at times in silence. So recent packets are kept, and at the first sign
of damage a plain decoder goes over them again.
"""

import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import cast

import av
from av.codec.hwaccel import HWAccel

from rope_stream.media.common.clip import Packet
from rope_stream.media.common.opening import DECODER_LIMIT
from rope_stream.media.frames.device import HOST_FORMAT, is_on_device
from rope_stream.media.frames.formats import COLOUR_TAGS, Layout
from rope_stream.media.frames.sidedata import is_annotated

CODECS = ("h264", "hevc", "vp9")
MAX_THREADS = 8
MAX_DELAY = 16 + MAX_THREADS
"""The most packets whose frames a decoder may still hold."""
MAX_BACKLOG_BYTES = 128 << 20


def add_frame_threads(decoder: av.VideoCodecContext, threads: int) -> av.VideoCodecContext:
    decoder.thread_type, decoder.thread_count = "AUTO", min(threads, MAX_THREADS)
    return decoder


class FastDecoder:
    def __init__(
        self,
        decoder: av.VideoCodecContext,
        is_usable: Callable[[av.VideoFrame], bool] = lambda frame: True,
    ) -> None:
        """It also gives up at a frame that is not usable."""
        self._decoder, self._is_usable = decoder, is_usable
        self._groups: deque[list[Packet]] = deque([[]])
        """The backlog. Each group begins at a key frame."""
        self._bytes = 0
        self.shown: Counter[int | None] = Counter()
        """The timestamps of the backlog's frames that have been handed out."""

    @property
    def backlog(self) -> Iterator[Packet]:
        return itertools.chain.from_iterable(self._groups)

    def decode(self, packet: Packet | None, *, is_damaged: bool) -> list[av.VideoFrame] | None:
        """None if the backlog, which ends with this packet, must be decoded again."""
        if packet is not None:
            self._keep(packet)
        if is_damaged or self._bytes > MAX_BACKLOG_BYTES:
            return None
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError:
            return None
        stamps = [frame.pts for frame in frames]
        is_sound = all(self._is_usable(frame) and not frame.is_corrupt for frame in frames)
        if not is_sound or (packet is None and self._lacks(stamps)):
            return None
        self.shown.update(stamps)
        return frames

    def _keep(self, packet: Packet) -> None:
        groups = self._groups
        if packet.is_keyframe:
            groups.append([])
        groups[-1].append(packet)
        self._bytes += packet.size
        # One group more than is pending, since the frames of an open one refer to the one before.
        while sum(map(len, itertools.islice(groups, 2, None))) > MAX_DELAY:
            for old in groups.popleft():
                self._bytes -= old.size
                del self.shown[old.pts]

    def _lacks(self, last_stamps: list[int | None]) -> bool:
        """Whether any of the file's last packets gave no frame."""
        tail = (packet for packet in deque(self.backlog, MAX_DELAY) if not packet.is_discard)
        return any(p.pts not in self.shown and p.pts not in last_stamps for p in tail)


IN_CUPYS_CONTEXT: dict[str, object] = {"primary_ctx": "0", "current_ctx": "1"}
"""FFmpeg refuses to share the primary context once another library has made it."""


def open_nvdec(usual: av.VideoCodecContext) -> av.VideoCodecContext | None:
    """A twin of a stream's own decoder. None if the GPU or this FFmpeg has none for it."""
    if usual.pix_fmt != HOST_FORMAT:
        return None
    try:
        device = HWAccel("cuda", None, False, IN_CUPYS_CONTEXT, is_hw_owned=True)
        twin = cast(av.VideoCodecContext, av.CodecContext.create(usual.name, "r", device))
    except (av.FFmpegError, NotImplementedError, ValueError):
        return None
    twin.extradata, twin.options = usual.extradata, twin.options | DECODER_LIMIT
    for tag in COLOUR_TAGS:  # The container may know them where the stream does not.
        setattr(twin, tag, getattr(usual, tag))
    return twin


class PlainFrames:
    """Tells whether a frame can stay on the GPU. Deinterlacing and converting need the host."""

    def __init__(self) -> None:
        self._first: Layout | None = None

    def __call__(self, frame: av.VideoFrame) -> bool:
        if not is_on_device(frame) or frame.interlaced_frame or is_annotated(frame):
            return False
        if frame.width % 2 or frame.height % 2:  # PyAV would leave out the last chroma samples.
            return False
        self._first = self._first or Layout.of(frame)
        return Layout.of(frame) == self._first
