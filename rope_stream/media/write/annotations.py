"""Closed captions and the 3D layout, which an encoder takes only from a frame's side data."""

import av
import av.filter
from av.video.frame import PictureType

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames import sidedata
from rope_stream.media.frames.planes import copy_properties, plane_arrays
from rope_stream.media.write.containers import Container
from rope_stream.media.write.encoders import EncoderPlan
from rope_stream.media.write.tuning import CAPTIONS_OPTION

TAG_FORMATS = ("mp4", "matroska", "webm")
"""The containers in which FFmpeg writes 360-degree and 3D tags."""


def can_copy_tags(clip: Clip, kind: Container, codec: str) -> bool:
    """PyAV cannot set these tags. It can only copy a track's whole description, codec and all."""
    if not (clip.video and clip.may_copy_tags) or clip.is_comparison:
        return False
    return kind.format in TAG_FORMATS and clip.video.codec_context.codec.canonical_name == codec


def explain_lost_tag(tag: str, clip: Clip) -> str:
    if clip.is_comparison:
        return f"The {tag} is dropped, as it is not true of two pictures side by side."
    if not (clip.video and clip.may_copy_tags):
        return f"The {tag} is dropped, as PyAV cannot carry it without a crop or Dolby Vision tag."
    return (
        f"The {tag} is dropped, as PyAV can carry it only in the input's codec "
        f"({clip.video.codec_context.codec.canonical_name}), in an .mp4, .mkv or .webm file."
    )


class Annotator:
    def __init__(
        self, clip: Clip, plan: EncoderPlan, run_log: RunLog, *, has_stereo_tag: bool
    ) -> None:
        self._clip, self._run_log, self._has_stereo_tag = clip, run_log, has_stereo_tag
        self._name = plan.name
        self._takes_captions = CAPTIONS_OPTION in plan.options
        self._source_shape: object = None

    def annotate(self, frame: av.VideoFrame, source: av.VideoFrame) -> av.VideoFrame:
        """The frame with the side data of `source`, where the encoder can use it."""
        is_stereo, clip = sidedata.is_stereo(source), self._clip
        if is_stereo and (
            clip.is_comparison or not (self._has_stereo_tag or self._name == "libx264")
        ):
            self._run_log.notice(explain_lost_tag("3D layout tag", clip))
        if sidedata.has_captions(source) and not self._takes_captions:
            self._run_log.notice(
                f"Closed captions are dropped, as PyAV cannot write them with {self._name}. "
                "--codec h264 or hevc keeps them."
            )
        if not self._takes_captions:
            return frame
        result = self._reshape(source, frame)
        for target, plane in zip(plane_arrays(result), plane_arrays(frame), strict=True):
            target[...] = plane
        copy_properties(frame, result)
        result.pict_type = PictureType.NONE
        return result

    def _reshape(self, source: av.VideoFrame, like: av.VideoFrame) -> av.VideoFrame:
        """PyAV cannot add side data to a frame, but a filter's output inherits it."""
        shape = source.width, source.height, source.format.name
        if shape != self._source_shape:
            self._source_shape, self._graph = shape, (graph := av.filter.Graph())
            filters = [
                ("scale", f"{like.width}:{like.height}:flags=neighbor"),
                ("format", like.format.name),
            ]
            if self._clip.is_comparison:
                filters.append(("sidedata", "delete:STEREO3D"))
            graph.link_nodes(
                graph.add_buffer(
                    width=shape[0], height=shape[1], format=source.format, time_base=like.time_base
                ),
                *(graph.add(*filter) for filter in filters),
                graph.add("buffersink"),
            ).configure()
        self._graph.vpush(source)
        result = self._graph.vpull()
        result.make_writable()
        return result
