"""What a container says about its picture, and PyAV 18 does not pass on."""

import io
from pathlib import Path

import av

from rope_stream.media.common.boxes import Box, matroska_elements, mp4_boxes
from rope_stream.media.common.clip import Crop, PictureTags

# Matroska's names: Segment, Tracks, TrackEntry, Video.
VIDEO_PATH = tuple(map(bytes.fromhex, ("18538067", "1654ae6b", "ae", "e0")))
CROP_IDS = tuple(map(bytes.fromhex, ("54bb", "54aa", "54cc", "54dd")))
PROJECTION, PROJECTION_TYPE, STEREO_MODE = map(bytes.fromhex, ("7670", "7671", "53b8"))
GPS_BOX_NOTICE = "The dashcam's GPS log is dropped, as it is not a track and PyAV cannot carry it."
SLOW_MOTION_NOTICE = (
    "Samsung's slow-motion marks are dropped, so the whole clip plays at its real speed. Export it "
    "from the phone's gallery first to keep the effect."
)
MAX_TRAILER_BYTES = 1 << 24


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

    def children(kind: bytes) -> list[Box]:
        spans = [element[1:] for element in elements if element.kind == kind]
        return [child for span in spans for child in matroska_elements(header, *span)]

    for kind in VIDEO_PATH:
        elements = children(kind)
    elements += children(PROJECTION)
    values = {kind: int.from_bytes(data[start:end]) for kind, start, end in elements}
    crop = Crop(*(values.get(kind, 0) for kind in CROP_IDS))
    # A plain rotation is a projection too, of type 0.
    return PictureTags(crop, bool(values.get(PROJECTION_TYPE)), bool(values.get(STEREO_MODE)))


def list_dropped_boxes(path: Path) -> list[str]:
    """Notices for what an MP4 holds outside its tracks."""
    if not path.is_file():
        return []
    notices = []
    with path.open("rb") as file:
        for kind, start, end in list(mp4_boxes(file, 0, path.stat().st_size)):
            # Many dashcams scatter their positions among the frames, and list them in a box.
            if kind == b"moov" and any(box.kind == b"gps " for box in mp4_boxes(file, start, end)):
                notices.append(GPS_BOX_NOTICE)
            file.seek(start)
            if kind == b"sefd" and b"SlowMotion" in file.read(min(end - start, MAX_TRAILER_BYTES)):
                notices.append(SLOW_MOTION_NOTICE)
    return notices
