"""The original and the result side by side, turned the way a player would show them."""

from dataclasses import replace

import av
import numpy as np

from rope_stream.media.common.clip import Clip
from rope_stream.media.frames import formats
from rope_stream.media.frames.converter import Converter, keep_players_guess
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.orientation import Orientation
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays


class Comparison:
    def __init__(self, clip: Clip) -> None:
        self._orientation = turned = Orientation(clip.display_matrix)
        self._converter = Converter()
        self._layout = layout = Layout.of(clip.first)
        chroma_down, chroma_across = formats.subsampling_of(clip.first.format)
        uneven = layout.width % (1 << chroma_across) or layout.height % (1 << chroma_down)
        if uneven or (turned.is_transposed and chroma_down != chroma_across):
            self._layout = layout.in_format(formats.with_full_chroma(layout.format))
        aspect = 1 / clip.pixel_aspect if turned.is_transposed else clip.pixel_aspect
        first = self.join(clip.first, clip.first)
        self.clip = replace(
            clip, first=first, pixel_aspect=aspect, display_matrix=None, is_comparison=True
        )

    def join(self, before: av.VideoFrame, after: av.VideoFrame) -> av.VideoFrame:
        left, right = (self._converter.convert(frame, self._layout) for frame in (before, after))
        halves = zip(plane_arrays(left), plane_arrays(right), strict=True)
        planes = [np.concatenate([*map(self._orientation.turn, pair)], axis=1) for pair in halves]
        joined = frame_from_planes(planes, left)
        keep_players_guess(joined, self._layout)
        return joined
