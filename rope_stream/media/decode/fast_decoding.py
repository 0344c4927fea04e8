"""Decoding a sound file on several cores or on a GPU, with a way back for one that proves damaged.

Such a decoder reports an error late, conceals it differently from run to run, and at a file's end
loses good frames with it, at times in silence. So recent packets are kept, and at the first sign
of damage a plain decoder goes over them again.
"""

import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterator

import av

from rope_stream.media.common.clip import Packet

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
