"""What a container says about its picture, and PyAV 18 does not pass on."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import av
from av.container import InputContainer

from rope_stream.media.common.boxes import Element, matroska_elements, mp4_boxes
from rope_stream.media.common.clip import Crop, PictureTags
from rope_stream.media.common.truncation import GPS_TRAILER, TS_PACKET, TS_SYNC, read_tail

# Matroska's names: Segment, Tracks, TrackEntry, Video.
VIDEO_PATH = tuple(map(bytes.fromhex, ("18538067", "1654ae6b", "ae", "e0")))
CROP_IDS = tuple(map(bytes.fromhex, ("54bb", "54aa", "54cc", "54dd")))
PROJECTION, PROJECTION_TYPE, STEREO_MODE = map(bytes.fromhex, ("7670", "7671", "53b8"))
GPS_BOX_NOTICE = "The dashcam's GPS log is dropped, as it is not a track and PyAV cannot carry it."
LATE_TRACK_NOTICE = (
    "A track that begins late in the file, as a dashcam's GPS log does, is dropped, as PyAV cannot "
    "read it."
)
TRAILER_NOTICE = "Data that the camera put outside the file's tracks, as in a trailer, is dropped."
SLOW_MOTION_NOTICE = (
    "Samsung's slow-motion marks are dropped, so the whole clip plays at its real speed. Export it "
    "from the phone's gallery first to keep the effect."
)
MAX_BOX_BYTES = 1 << 24
GPS_HEADINGS = re.compile(rb"GPSINFO|freeGPS|GPSData|\$G[PN]RMC|\0.(?:gps|GPS)[ 0]", re.DOTALL)
"""What dashcams' makers begin their logs with."""
SPARE_BOXES = {b"free", b"skip", b"wide", b"uuid"}
"""Standard boxes that a maker may fill with anything."""
STANDARD_BOXES = {b"ftyp", b"mdat", b"moov", b"moof", b"mfra", b"sidx", b"ssix", b"styp", b"prft"}
STANDARD_BOXES |= {b"pdin", b"emsg", b"meta", b"pnot", b"PICT", b"sefd", *SPARE_BOXES}


def read_picture_tags(video: av.VideoStream) -> PictureTags:
    """FFmpeg knows them for any container, and tells them in the header of a Matroska copy."""
    header = io.BytesIO()
    try:
        with av.open(header, "w", "matroska") as scratch:
            scratch.add_stream_from_template(video, opaque=True)
            scratch.start_encoding()
    except (av.FFmpegError, ValueError):
        return PictureTags()
    data = header.getvalue()
    elements = list(matroska_elements(header, 0, len(data)))

    def children(kind: bytes) -> list[Element]:
        spans = [element[1:] for element in elements if element.kind == kind]
        return [child for span in spans for child in matroska_elements(header, *span)]

    for kind in VIDEO_PATH:
        elements = children(kind)
    elements += children(PROJECTION)
    values = {kind: int.from_bytes(data[start:end]) for kind, start, end in elements}
    crop = Crop(*(values.get(kind, 0) for kind in CROP_IDS))
    # A plain rotation is a projection too, of type 0.
    return PictureTags(crop, bool(values.get(PROJECTION_TYPE)), bool(values.get(STEREO_MODE)))


def list_dropped_extras(path: Path, container: InputContainer) -> list[str]:
    """Notices for what a file holds outside the tracks that FFmpeg lists."""
    if not path.is_file():
        return []
    size = path.stat().st_size
    with path.open("rb") as file:
        if container.format.name.startswith("mov,"):
            return list(dict.fromkeys(_look_through_boxes(file, size)))
        tail = read_tail(file, size)
    notices = [GPS_BOX_NOTICE] if GPS_TRAILER in tail else []
    # FFmpeg lists only the tracks that it meets early in the file.
    known = {track.id for track in container.streams}
    if container.format.name == "mpegts" and set(_list_pids(tail)) - known:
        notices.append(LATE_TRACK_NOTICE)
    return notices


def _list_pids(transport: bytes) -> Iterator[int]:
    """Of the transport packets in which a track's own packet begins. Tables have none."""
    for start in range(0, len(transport) - TS_PACKET + 1, TS_PACKET):
        if transport[start] == TS_SYNC and transport[start + 1] & 0xC0 == 0x40:
            has_adaptation_field = transport[start + 3] & 0x20
            payload = start + (5 + transport[start + 4] if has_adaptation_field else 4)
            if transport.startswith(b"\0\0\1", payload):
                yield int.from_bytes(transport[start + 1 : start + 3]) & 0x1FFF


def _look_through_boxes(file: BinaryIO, size: int) -> Iterator[str]:
    def read(start: int, end: int) -> bytes:
        file.seek(start)
        return file.read(min(end - start, MAX_BOX_BYTES))

    boxes = [box for box in mp4_boxes(file, 0, size) if box.end <= size or box.kind == b"mdat"]
    if boxes and boxes[-1].end < size:
        boxes.append(Element(b"", boxes[-1].end, size))  # A trailer, which is no box.
    for kind, start, end in boxes:
        if kind == b"moov":
            # Many dashcams scatter their positions among the frames, and list them in a box.
            for inner in list(mp4_boxes(file, start, end)):
                if inner.kind == b"gps " or (
                    inner.kind == b"udta" and GPS_HEADINGS.search(read(inner.start, inner.end))
                ):
                    yield GPS_BOX_NOTICE
        elif kind == b"sefd" and b"SlowMotion" in read(start, end):
            yield SLOW_MOTION_NOTICE
        elif kind in SPARE_BOXES or kind not in STANDARD_BOXES:
            data = read(start, end)
            if kind.lower().startswith(b"gps") or GPS_HEADINGS.search(data):
                yield GPS_BOX_NOTICE
            elif kind not in STANDARD_BOXES and data[4:8] != b"moof" and data.strip(b"\0\xff"):
                yield TRAILER_NOTICE
