"""Choosing and setting up the video encoder."""

import os
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import av
from av.codec.codec import UnknownCodecError

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.encode.layout_choice import choose_layout, report_losses
from rope_stream.media.encode.tuning import choose_options
from rope_stream.media.frames import formats
from rope_stream.media.frames.formats import Layout
from rope_stream.media.output.capabilities import ENCODERS, REFUSALS, holds_codec
from rope_stream.media.output.containers import Container
from rope_stream.settings.parsers import nearest
from rope_stream.settings.schema import Settings

KEY_FRAME_S = 1
"""Seconds between a stream's key frames, which is the longest a new viewer waits."""
MAX_RATE = 240
"""The highest frame rate that SVT-AV1 accepts. It is only a hint, as frames carry times."""


@dataclass(frozen=True)
class EncoderPlan:
    name: str
    layout: Layout
    """Its size is the frames', or one more where the encoder needs it even."""
    time_base: Fraction
    rate: Fraction
    pixel_aspect: Fraction
    options: dict[str, str]

    def configure(self, context: av.VideoCodecContext) -> None:
        # SVT-AV1 has no other way to be told not to print its settings.
        os.environ.setdefault("SVT_LOG", "0")
        context.width, context.height, context.pix_fmt = self.layout[:3]
        for tag in formats.COLOUR_TAGS:
            setattr(context, tag, getattr(self.layout, tag))
        context.time_base, context.framerate = self.time_base, self.rate
        context.sample_aspect_ratio = self.pixel_aspect
        context.thread_type, context.options = "AUTO", dict(self.options)

    def why_unavailable(self) -> str | None:
        """Try to open the encoder, and say why it fails.

        FFmpeg lists encoders for absent hardware.
        """
        try:
            context = cast(av.VideoCodecContext, av.CodecContext.create(self.name, "w"))
            self.configure(context)
            context.open()
        except REFUSALS as error:
            return str(getattr(error, "strerror", None) or "not in this build of FFmpeg")
        return None


def plan_encoder(
    clip: Clip, container: Container, settings: Settings, run_log: RunLog, *, is_live: bool
) -> EncoderPlan:
    source = Layout.of(clip.first)
    is_deep = formats.depth_of(clip.first.format) > 8
    usual = container.deep_video if is_deep else container.video
    if source.format == "yuva420p" and container.format == "matroska":
        usual = "vp9"  # The one lossy codec here that keeps transparency.
    codec = _find_codec(settings.codec or usual)
    if settings.codec and not holds_codec(container.format_to_probe, codec.name):
        raise SettingsError(f"{container.format} cannot hold {settings.codec}. Write an .mkv file.")
    for_browsers = (container.is_mp4 or container.is_stream) and not (settings.codec or is_deep)
    layout = choose_layout(source, codec, container, for_browsers=for_browsers)
    rate = min(clip.rate, Fraction(MAX_RATE)).limit_denominator(1001)
    options = choose_options(codec, clip, settings, run_log, is_live=is_live)
    if container.is_stream:
        options["g"] = str(max(round(KEY_FRAME_S * rate), 1))
    plan = EncoderPlan(
        name=codec.name,
        layout=layout,
        time_base=1 / rate if container.is_constant_rate else clip.time_base,
        rate=rate,
        pixel_aspect=clip.pixel_aspect,
        options=options,
    )
    report_losses(source, layout, codec, run_log)
    if (layout.width % 2 or layout.height % 2) and plan.why_unavailable():
        width, height = (size + size % 2 for size in layout[:2])
        plan = replace(plan, layout=layout._replace(width=width, height=height))
        if plan.why_unavailable():  # The size is not the cause, which the writer will name.
            return plan
        run_log.notice(
            f"{codec.name} needs an even size, so {source.width}x{source.height} is padded to "
            f"{width}x{height}."
        )
    return plan


def _find_codec(name: str) -> av.Codec:
    try:
        codec = av.Codec(ENCODERS.get(name, name), "w")
        if codec.type == "video":
            return codec
    except UnknownCodecError:
        pass
    raise SettingsError(
        f"codec cannot be {name!r}: use {', '.join(ENCODERS)} or an encoder that `rope-stream "
        f"doctor` lists; the nearest is {nearest(name, ENCODERS)}."
    )
