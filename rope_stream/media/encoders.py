"""Choosing and setting up the video encoder."""

import os
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import cast

import av
from av.codec.codec import UnknownCodecError

from rope_stream.errors import OutputError, SettingsError
from rope_stream.journal import Journal
from rope_stream.media import formats
from rope_stream.media.clip import Clip
from rope_stream.media.containers import Container
from rope_stream.media.formats import Layout
from rope_stream.media.trial import ENCODERS, REFUSALS, holds_codec
from rope_stream.options import nearest
from rope_stream.settings import Settings

X26X_PRESETS = (
    "ultrafast",
    "superfast",
    "veryfast",
    "faster",
    "fast",
    "medium",
    "slow",
    "slower",
    "veryslow",
    "placebo",
)
KEY_FRAME_S = 1
"""The longest that a new viewer of a stream waits for a picture."""
HIGHEST_RATE = 240
"""The most that SVT-AV1 takes. The rate is only a hint, since each frame carries its own time."""


@dataclass(frozen=True)
class Tuning:
    """What `--crf` and `--encoder-preset` mean to one encoder, and its defaults."""

    options: dict[str, str]
    most_crf: int = 63
    speed_key: str = "preset"
    speeds: tuple[str, ...] = ()
    live: dict[str, str] = field(default_factory=dict)
    """What keeps it from holding frames back."""


_PROMPT = {"tune": "zerolatency"}
_OTHER = Tuning({}, live={"bf": "0", "zerolatency": "1", "delay": "0"})
TUNINGS = {
    "libx264": Tuning({"crf": "20", "preset": "veryfast"}, 51, speeds=X26X_PRESETS, live=_PROMPT),
    "libx265": Tuning({"crf": "22", "preset": "veryfast"}, 51, speeds=X26X_PRESETS, live=_PROMPT),
    "libsvtav1": Tuning(
        {"crf": "28", "preset": "10"},
        speeds=tuple(map(str, range(14))),
        live={"svtav1-params": "pred-struct=1"},
    ),
    "libvpx-vp9": Tuning(
        {"crf": "28", "cpu-used": "5", "row-mt": "1"},
        speed_key="cpu-used",
        speeds=tuple(map(str, range(9))),
        live={"lag-in-frames": "0", "deadline": "realtime"},
    ),
}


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

    def find_obstacle(self) -> str | None:
        """Why it will not open. FFmpeg lists hardware encoders with or without the hardware."""
        try:
            context = cast(av.VideoCodecContext, av.CodecContext.create(self.name, "w"))
            self.configure(context)
            context.open()
        except REFUSALS as error:
            return str(getattr(error, "strerror", None) or "not in this build of FFmpeg")
        return None


def plan_encoder(
    clip: Clip, container: Container, settings: Settings, journal: Journal, *, is_live: bool
) -> EncoderPlan:
    source = Layout.of(clip.first)
    is_deep = formats.depth_of(clip.first.format) > 8
    usual = container.deep_video if is_deep else container.video
    if source.format == "yuva420p" and container.format == "matroska":
        usual = "vp9"  # The one lossy codec here that keeps transparency.
    codec = _find_codec(settings.codec or usual)
    if settings.codec and not holds_codec(container.trial_format, codec.name):
        raise SettingsError(f"{container.format} cannot hold {settings.codec}. Write an .mkv file.")
    for_browsers = (container.is_mp4 or container.is_stream) and not (settings.codec or is_deep)
    layout = _choose_layout(source, codec, container, for_browsers=for_browsers)
    rate = min(clip.rate, Fraction(HIGHEST_RATE)).limit_denominator(1001)
    options = _choose_options(codec, clip, settings, journal)
    if is_live:
        options |= TUNINGS.get(codec.name, _OTHER).live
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
    _report_losses(source, layout, codec, journal)
    if (layout.width % 2 or layout.height % 2) and plan.find_obstacle():
        width, height = (size + size % 2 for size in layout[:2])
        plan = replace(plan, layout=layout._replace(width=width, height=height))
        if plan.find_obstacle():  # The size is not the cause, which the writer will name.
            return plan
        journal.notice(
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


def _choose_layout(
    source: Layout, codec: av.Codec, container: Container, *, for_browsers: bool
) -> Layout:
    old = av.VideoFormat(source.format)
    same = source.format.replace("yuvj", "yuv")
    offered = [format.name for format in codec.video_formats or () if format.components]
    if container.format == "yuv4mpegpipe" and (old.is_rgb or formats.has_alpha(old)):
        offered = ["yuv444p", "yuv444p16le"]
    if codec.name in TUNINGS:
        # Few players show a lossy stream that is grey or RGB, or has chroma at full size.
        wanted = "420" if old.is_rgb or formats.is_grey(old) else "yuv"
        offered = [name for name in offered if wanted in name]
    if codec.name == "mjpeg":
        offered = [name for name in offered if name.startswith("yuvj")]
    if for_browsers and same != "yuv444p":
        offered = ["yuv420p"]
    layout = source.in_format(min(offered or [same], key=lambda name: _cost(same, name)))
    if codec.name == "rawvideo" and layout.format.startswith("yuv"):
        # Nothing in a raw stream could say that it is full range.
        return layout.in_format(same)._replace(color_range=formats.LIMITED_RANGE)
    return layout


def _chroma_lost(old: av.VideoFormat, new: av.VideoFormat) -> int:
    steps = zip(formats.subsampling_of(old), formats.subsampling_of(new), strict=True)
    return 0 if formats.is_grey(old) else sum(max(after - before, 0) for before, after in steps)


def _cost(source: str, target: str) -> tuple[int, ...]:
    """Ranks the formats that a picture could be stored in: what is lost, then what is wasted."""
    old, new = av.VideoFormat(source), av.VideoFormat(target)
    return (
        formats.is_grey(new) and not formats.is_grey(old),
        max(formats.depth_of(old) - formats.depth_of(new), 0),
        formats.has_alpha(old) != formats.has_alpha(new),
        formats.is_rgb(old) != formats.is_rgb(new),
        _chroma_lost(old, new),
        target != source,
        new.bits_per_pixel < 8 * len(new.components) if new.is_rgb else new.bits_per_pixel < 8,
        new.bits_per_pixel,
    )


def _report_losses(source: Layout, result: Layout, codec: av.Codec, journal: Journal) -> None:
    old, new = av.VideoFormat(source.format), av.VideoFormat(result.format)
    if formats.depth_of(new) < formats.depth_of(old):
        if formats.depth_of(new) == 8 and source.transfer != "sdr":
            raise OutputError(
                f"{codec.name} writes 8 bits, too few for HDR. Use --codec hevc or av1."
            )
        journal.notice(
            f"{codec.name} writes {formats.depth_of(new)} bits, so the input's "
            f"{formats.depth_of(old)} are rounded. --codec ffv1 keeps them."
        )
    if formats.has_alpha(old) and not formats.has_alpha(new):
        journal.notice(f"{codec.name} has no alpha, so any transparency is dropped. ffv1 keeps it.")
    if _chroma_lost(old, new):
        journal.notice(f"Colour is stored as {result.format}. --codec ffv1 keeps {source.format}.")
    if result.color_range != source.color_range and not old.is_rgb and not new.is_rgb:
        journal.notice("Raw video cannot be marked as full range, so it is made limited range.")


def _choose_options(
    codec: av.Codec, clip: Clip, settings: Settings, journal: Journal
) -> dict[str, str]:
    tuning = TUNINGS.get(codec.name, _OTHER)
    options = dict(tuning.options)
    known = {option.name for option in av.CodecContext.create(codec, "w").supported_options.private}
    if settings.crf is not None:
        if settings.crf > tuning.most_crf:
            raise SettingsError(
                f"crf cannot be {settings.crf} for {codec.name}: the nearest is {tuning.most_crf}."
            )
        if key := next((key for key in ("crf", "cq", "qp") if key in known), None):
            options[key] = str(settings.crf)
        else:
            journal.notice(f"{codec.name} has no quality setting, so crf has no effect.")
    if speed := settings.encoder_preset:
        if tuning.speeds and speed not in tuning.speeds:
            raise SettingsError(
                f"encoder_preset cannot be {speed!r} for {codec.name}: use "
                f"{', '.join(tuning.speeds)}; the nearest is {nearest(speed, tuning.speeds)}."
            )
        if tuning.speed_key in known:
            options[tuning.speed_key] = speed
        else:
            journal.notice(f"{codec.name} has no presets, so encoder_preset has no effect.")
    if codec.name == "libx265":
        parameters = {"log-level": "none"} | clip.hdr_metadata
        options["x265-params"] = ":".join(f"{key}={value}" for key, value in parameters.items())
    elif clip.hdr_metadata:
        journal.notice("The HDR mastering display and light levels are kept only by --codec hevc.")
    if codec.name == "ffv1" and min(clip.first.width, clip.first.height) >= 64:
        # Version 3 has slices, which encode in parallel.
        options["level"] = "3"
    return options
