"""Choosing and setting up the video encoder."""

import ctypes
import os
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import av
from av.codec.codec import UnknownCodecError

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames import formats
from rope_stream.media.frames.formats import Layout
from rope_stream.media.write.capabilities import ENCODERS, REFUSALS, holds_codec
from rope_stream.media.write.containers import Container
from rope_stream.media.write.editing import choose_editing_profile, is_for_editing
from rope_stream.media.write.layout_choice import choose_layout, report_losses
from rope_stream.media.write.levels import restrict_for_sharing
from rope_stream.media.write.tuning import (
    TUNINGS,
    Budget,
    choose_options,
    find_tuning,
    limit_options,
)
from rope_stream.settings.groups import WriteOptions
from rope_stream.settings.parsers import hint_nearest

KEY_FRAME_S = 1
"""Seconds between a stream's key frames, which is the longest a new viewer waits."""
MIN_RATE, MAX_RATE = Fraction(1, 1000), Fraction(240)
"""SVT-AV1 accepts no higher frame rate. It is only a hint, as frames carry times."""
TRIAL_SIZE = (320, 240)
DNXHR_SIZE = (256, 120)
"""The least that its encoder takes."""
DEEP_420_FORMATS, PLAIN_420_FORMATS = ("p010le",), ("yuv420p", "nv12")


def _silence_svt() -> None:
    """SVT-AV1 has no other way to be told not to print its settings."""
    level = os.environ.setdefault("SVT_LOG", "0")
    if sys.platform == "win32":  # FFmpeg's C runtime there keeps its own copy of the environment.
        ctypes.cdll.msvcrt._putenv(f"SVT_LOG={level}".encode())


@dataclass(frozen=True)
class EncoderPlan:
    name: str
    layout: Layout
    """Its size is the frames', or one more where the encoder needs it even."""
    time_base: Fraction
    rate: Fraction
    pixel_aspect: Fraction
    options: dict[str, str]

    def describe(self, context: av.VideoCodecContext) -> None:
        context.width, context.height, context.pix_fmt = self.layout[:3]
        for tag in formats.COLOUR_TAGS:
            setattr(context, tag, getattr(self.layout, tag))
        context.framerate = self.rate
        context.sample_aspect_ratio = self.pixel_aspect
        context.bit_rate = 0

    def configure(self, context: av.VideoCodecContext) -> None:
        _silence_svt()
        self.describe(context)
        context.time_base = self.time_base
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


def explain_refusal(plan: EncoderPlan, wanted: WriteOptions, error: av.FFmpegError) -> str:
    """An encoder does not say what it objects to, so each suspect is left out in turn."""
    (width, height, format), tuning = plan.layout[:3], find_tuning(plan.name)
    small = plan.layout._replace(width=TRIAL_SIZE[0], height=TRIAL_SIZE[1])
    suspects: list[tuple[str, object, tuple[str, ...]]] = [
        ("--crf", wanted.crf, tuning.quality_keys)
    ]
    suspects += [("--encoder-preset", wanted.encoder_preset, (tuning.speed_key,))]
    for flag, value, keys in suspects:
        options = {key: text for key, text in plan.options.items() if key not in keys}
        if value is not None and not replace(plan, options=options).why_unavailable():
            return f"{plan.name} refuses {flag} {value}. Use another, or leave it out."
    if (
        width * height > small.width * small.height
        and not replace(plan, layout=small).why_unavailable()
    ):
        return (
            f"{width}x{height} is too large for {plan.name}, or for the memory that is free. "
            "Scale the input down, or try --codec ffv1 and an .mkv file."
        )
    return (
        f"The encoder {plan.name} will not open for {width}x{height} {format} ({error.strerror}). "
        "`rope-stream doctor` lists those that work here."
    )


def choose_codec(clip: Clip, container: Container, wanted: WriteOptions) -> str:
    is_deep = formats.depth_of(clip.first.format) > 8
    usual = container.deep_video if is_deep else container.video
    if clip.first.format.name == "yuva420p" and container.format == "matroska":
        usual = "vp9"  # The one lossy codec here that keeps transparency.
    if clip.video and clip.tags.is_immersive and not container.is_shared:
        own = clip.video.codec_context.codec.canonical_name  # Its tags go only with its codec.
        usual = own if own in ENCODERS and holds_codec(container.format_to_probe, own) else usual
    return wanted.codec or usual


def plan_encoder(
    clip: Clip,
    container: Container,
    wanted: WriteOptions,
    run_log: RunLog,
    budget: Budget | None = None,
    *,
    is_live: bool,
) -> EncoderPlan:
    source = Layout.of(clip.first)
    is_deep = formats.depth_of(clip.first.format) > 8
    codec = _find_codec(choose_codec(clip, container, wanted))
    if wanted.codec and not holds_codec(container.format_to_probe, codec.name):
        remedy = "a .mov" if is_for_editing(wanted.codec) else "an .mkv"
        raise SettingsError(f"{container.format} cannot hold {wanted.codec}. Write {remedy} file.")
    if codec.name == "dnxhd" and (source.width < DNXHR_SIZE[0] or source.height < DNXHR_SIZE[1]):
        raise SettingsError(
            "dnxhr needs a picture of at least {}x{}. Use --codec prores.".format(*DNXHR_SIZE)
        )
    for_browsers = (container.is_mp4 or container.is_stream) and not (wanted.codec or is_deep)
    layout = choose_layout(source, codec, container, for_browsers=for_browsers)
    # Some encoders share out a bit rate by this rate, and not by the frames' times.
    rate = clip.mean_rate if (wanted.bitrate or budget) and not container.is_constant_rate else None
    usual_rate = Fraction(clip.usual_rate or clip.rate)
    rate = min(max(rate or usual_rate, MIN_RATE), MAX_RATE).limit_denominator(1001)
    options = choose_options(codec, clip, wanted, run_log, is_live=is_live)
    options |= choose_editing_profile(codec.name, layout)
    if budget:
        options = limit_options(options, codec, budget)
    if container.is_shared:
        asked = int(options.get("b", 0)) if wanted.bitrate else 0
        options = restrict_for_sharing(options, codec.name, layout, usual_rate, asked)
    if container.is_stream or (is_live and container.format == "mpegts"):
        options["g"] = str(max(round(KEY_FRAME_S * rate), 1))
    plan = EncoderPlan(
        name=codec.name,
        layout=layout,
        time_base=1 / rate if container.is_constant_rate else clip.time_base,
        rate=rate,
        pixel_aspect=clip.pixel_aspect,
        options=options,
    )
    plan = _find_working_plan(plan, codec, run_log)
    report_losses(source, plan.layout, codec, run_log)
    return plan


def _find_working_plan(wanted: EncoderPlan, codec: av.Codec, run_log: RunLog) -> EncoderPlan:
    """Encoders list formats and sizes that they, or the graphics card, then refuse."""
    layout = wanted.layout
    even = layout._replace(
        width=layout.width + layout.width % 2, height=layout.height + layout.height % 2
    )
    layouts = [layout, even]
    if codec.name not in TUNINGS:
        offered = {format.name for format in codec.video_formats or ()}
        is_deep = formats.depth_of(av.VideoFormat(layout.format)) > 8
        plainer = DEEP_420_FORMATS + PLAIN_420_FORMATS if is_deep else PLAIN_420_FORMATS
        layouts += [even.in_format(name) for name in plainer if name in offered]
    plans = [replace(wanted, layout=layout) for layout in dict.fromkeys(layouts)]
    if len(plans) == 1:
        return wanted
    # If none opens, the picture is not the cause, and the writer will name the one that is.
    plan = next((plan for plan in plans if not plan.why_unavailable()), wanted)
    if plan.layout[:2] != layout[:2]:
        run_log.notice(
            f"{codec.name} needs an even size, so {layout.width}x{layout.height} is padded to "
            f"{even.width}x{even.height}."
        )
    if plan.layout.format != layout.format:
        run_log.notice(
            f"{codec.name} refuses {layout.format} here, so it gets {plan.layout.format}."
        )
    return plan


def _find_codec(name: str) -> av.Codec:
    try:
        codec = av.Codec(ENCODERS.get(name, name), "w")
        if codec.type == "video":
            return codec
    except UnknownCodecError:
        if name.endswith("_vaapi"):
            raise SettingsError(
                "PyAV's wheels have no VAAPI. Use h264_qsv on an Intel GPU, or h264_amf on AMD's."
            ) from None
    raise SettingsError(
        f"codec cannot be {name!r}: use {', '.join(ENCODERS)} or an encoder that `rope-stream "
        f"doctor` lists{hint_nearest(name, ENCODERS)}."
    )
