"""Noticing damage that FFmpeg steps over in silence, as it does in Matroska and NUT."""

from fractions import Fraction

from rope_stream.media.common.clip import Packet

RESYNCING_FORMATS = ("matroska", "nut")
FRAMING_BYTES = 256
"""Matroska and NUT put fewer bytes than this between two blocks of an undamaged file."""
MISSED_FRAMES = 1.5


class PacketGapDetector:
    """A gap is a stretch of both bytes and time that no packet accounts for."""

    def __init__(self, format_name: str, rate: Fraction) -> None:
        self._applies = format_name.startswith(RESYNCING_FORMATS)
        self._rate = rate
        self._position = self._end = 0
        self._time: Fraction | None = None

    def find_gap(self, packet: Packet) -> Fraction | None:
        """If there is one before this packet, the time at which it begins."""
        if not self._applies or packet.pos is None or packet.pts is None:
            return None
        time = packet.pts * packet.time_base
        is_late = self._time is not None and (time - self._time) * self._rate > MISSED_FRAMES
        is_gap = is_late and packet.pos - self._end > FRAMING_BYTES
        # Packets that are laced into one block share its position.
        start = self._end if packet.pos == self._position else packet.pos
        self._end = start + packet.size + sum(data.data_size for data in packet.iter_sidedata())
        since, self._position, self._time = self._time, packet.pos, time
        return since if is_gap else None
