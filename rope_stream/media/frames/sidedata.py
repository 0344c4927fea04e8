"""What rides along with a frame: its orientation, and HDR and other metadata."""

import struct

import av
from av.sidedata.sidedata import Type

from rope_stream.media.common.clip import Packet

DOLBY_VISION = (
    "Dolby Vision data is dropped, as it describes the old picture; the base layer stays."
)
_DROPPED = {
    Type.DOVI_RPU_BUFFER: DOLBY_VISION,
    Type.DOVI_METADATA: DOLBY_VISION,
    Type.DYNAMIC_HDR_PLUS: "HDR10+ data is dropped, as it describes the old picture; HDR10 stays.",
}
TELEMETRY = (
    "Data that the camera stored with its frames (SEI) is dropped. A dashcam may keep its speed "
    "and GPS position there."
)
_ENCODER_IDS = tuple(map(bytes.fromhex, ("dc45e9bd", "2ca2de09", "47564adc", "59948b28")))
"""How the messages begin in which x264, x265, Apple's encoder and VAAPI describe themselves."""
_DOLBY_PROFILE_OFFSET = 4
"""Of `vdr_rpu_profile` in FFmpeg's AVDOVIRpuDataHeader."""
_DOLBY_VISION_NAL = b"\x7c\x01"


def _read(frame: av.VideoFrame, kind: Type) -> bytes | None:
    data = frame.side_data.get(kind)
    return None if data is None else bytes(data)


def display_matrix(frame: av.VideoFrame) -> tuple[int, ...] | None:
    """Rotation and mirror, as FFmpeg's 3×3 matrix in fixed point."""
    data = _read(frame, Type.DISPLAYMATRIX)
    return struct.unpack_from("=9i", data) if data else None


def hdr_metadata(frame: av.VideoFrame) -> dict[str, str]:
    """The mastering display and the light levels, as x265 spells them."""
    found = {}
    if data := _read(frame, Type.MASTERING_DISPLAY_METADATA):
        *fractions, has_primaries, has_luminance = struct.unpack_from("=22i", data)
        if has_primaries and has_luminance:
            values = [n / (d or 1) for n, d in zip(fractions[::2], fractions[1::2], strict=True)]
            red, green, blue, white = (
                f"({values[n] * 50_000:.0f},{values[n + 1] * 50_000:.0f})" for n in (0, 2, 4, 6)
            )
            light = f"({values[9] * 10_000:.0f},{values[8] * 10_000:.0f})"
            found["master-display"] = f"G{green}B{blue}R{red}WP{white}L{light}"
    if data := _read(frame, Type.CONTENT_LIGHT_LEVEL):
        found["max-cll"] = "{},{}".format(*struct.unpack_from("=2I", data))
    return found


def has_captions(frame: av.VideoFrame) -> bool:
    return frame.side_data.get(Type.A53_CC) is not None


def is_stereo(frame: av.VideoFrame) -> bool:
    """A container may also tag a picture as plain 2D, which is the layout numbered 0."""
    return any((_read(frame, Type.STEREO3D) or b"")[:4])


def is_annotated(frame: av.VideoFrame) -> bool:
    return has_captions(frame) or is_stereo(frame)


def dropped_data(frame: av.VideoFrame) -> list[str]:
    notices = [text for kind, text in _DROPPED.items() if frame.side_data.get(kind) is not None]
    if (message := _read(frame, Type.SEI_UNREGISTERED)) and not message.startswith(_ENCODER_IDS):
        notices.append(TELEMETRY)
    return notices


def needs_dolby_vision(frame: av.VideoFrame) -> bool:
    """Whether its planes are in Dolby's own colour space, as in profile 5, and not in YCbCr."""
    if not (data := _read(frame, Type.DOVI_METADATA)):
        return False
    header: int = struct.unpack_from("N", data)[0]
    return data[header + _DOLBY_PROFILE_OFFSET] == 0


def has_dolby_vision_nal(packet: Packet) -> bool:
    """For H.264, whose decoder does not report it."""
    data, position = bytes(packet) if packet.stream.codec_context.name == "h264" else b"", 0
    while position + 6 <= len(data):
        if data.startswith(_DOLBY_VISION_NAL, position + 4):
            return True
        position += 4 + int.from_bytes(data[position : position + 4])
    return False
