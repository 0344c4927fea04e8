"""Giving frames another size, or the plain form in which they are shared."""

from dataclasses import replace
from fractions import Fraction

import av

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, PictureTags
from rope_stream.media.frames.converter import Converter, as_played
from rope_stream.media.frames.display import Display, fit, needs_colour_mapping
from rope_stream.media.frames.formats import LIMITED_RANGE, MATRIX_BT709, Layout
from rope_stream.media.frames.geometry import Geometry, Size
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays
from rope_stream.media.write.tracks import (
    PLACELESS_TAGS,
    list_other_cameras,
    list_sounds,
    tags_to_keep,
)

FULL_HD = (1920, 1080)
BT709 = (LIMITED_RANGE, MATRIX_BT709, 1, 1)
"""Range, matrix, primaries and transfer."""
LEFT_OUT = (
    "For sharing, the location, device tags and data tracks are left out, as are subtitles, "
    "chapters and any further sound tracks."
)
NO_LOCATION = (
    "The enhanced clip leaves out the device tags, data tracks and subtitles, and so any location."
)


def find_size(clip: Clip, scale: float = 1.0, *, is_shared: bool) -> Size:
    """Of the frames that are encoded."""
    size = clip.first.width, clip.first.height
    if is_shared:
        size = Geometry.of(clip).size
        size = min(size, fit(size, FULL_HD if size[0] >= size[1] else FULL_HD[::-1]))
    elif scale == 1:
        return size
    width, height = (max(round(side * scale) // 2 * 2, 2) for side in size)
    return width, height


def _note_other_cameras(clip: Clip, run_log: RunLog) -> None:
    for track in list_other_cameras(clip):
        run_log.notice(
            f"Video track {track.index}, another camera, is left out. --track {track.index} takes "
            "that one."
        )


def leave_out_location(clip: Clip, run_log: RunLog) -> Clip:
    """Only the picture, the sound and a few tags stay, since a position may be in any other."""
    tags = {key: value for key, value in clip.metadata.items() if key.lower() in PLACELESS_TAGS}
    sounds = tuple(track for track in clip.other_tracks if track.type == "audio")
    if len(sounds) < len(clip.other_tracks) or tags_to_keep(clip.metadata, clip).keys() - tags:
        run_log.notice(NO_LOCATION)
    _note_other_cameras(clip, run_log)
    return replace(clip, metadata=tags, other_tracks=sounds, covers={}, hides_location=True)


class Rescaler:
    def __init__(self, clip: Clip, scale: float) -> None:
        width, height = find_size(clip, scale, is_shared=False)
        self._layout = as_played(Layout.of(clip.first))._replace(width=width, height=height)
        self._converter = Converter()
        self.clip = replace(clip, first=self.convert(clip.first))

    def convert(self, frame: av.VideoFrame) -> av.VideoFrame:
        frame.colorspace = self._layout.colorspace  # A player's guess would change with the size.
        return self._converter.convert(frame, self._layout)


class Sharer:
    """Upright 8-bit BT.709 with square pixels, which looks as the preview shows it."""

    def __init__(self, clip: Clip, scale: float, run_log: RunLog) -> None:
        self._geometry, self._size = Geometry.of(clip), find_size(clip, scale, is_shared=True)
        self._converter, self._display = Converter(), Display()
        layout = Layout.of(clip.first)
        self._maps_colour = needs_colour_mapping(layout)
        self.clip = replace(
            clip,
            first=self.convert(clip.first),
            pixel_aspect=Fraction(1),
            display_matrix=None,
            hdr_metadata={},
            tags=PictureTags(),
            metadata={},
            video=None,
            other_tracks=list_sounds(clip),
            covers={},
            chapters=(),
        )
        changes = ["ordinary video in place of HDR"] if layout.transfer != "sdr" else []
        if clip.tags.is_immersive:
            changes.append("no longer marked as 3D or 360-degree")
        if scale == 1 and max(self._size) < max(self._geometry.size) - 1:
            changes.append("scaled to {}x{}".format(*self._size))
        run_log.notice(f"{LEFT_OUT} The picture is {', '.join(changes)}." if changes else LEFT_OUT)
        _note_other_cameras(clip, run_log)

    def convert(self, frame: av.VideoFrame) -> av.VideoFrame:
        turned, layout = self._geometry.orientation, Layout(*self._size, "yuv420p", *BT709)
        if turned.is_transposed:
            layout = layout._replace(width=layout.height, height=layout.width)
        source = frame
        if self._maps_colour:
            size = layout.width, layout.height
            pixels = self._display.render(frame, Geometry(size), size)
            source = av.VideoFrame.from_ndarray(pixels, "bgr24")
            source.pts, source.duration = frame.pts, frame.duration
            if frame.time_base:
                source.time_base = frame.time_base
        else:
            source.colorspace = as_played(Layout.of(frame)).colorspace
        stored = self._converter.convert(source, layout)
        return frame_from_planes([turned.turn(plane) for plane in plane_arrays(stored)], stored)
