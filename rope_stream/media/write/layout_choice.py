"""Choosing the pixel format that a video is stored in, and saying what that loses."""

import av

from rope_stream.core.errors import OutputError
from rope_stream.core.run_log import RunLog
from rope_stream.media.frames import formats
from rope_stream.media.frames.converter import as_played
from rope_stream.media.frames.formats import Layout
from rope_stream.media.write.containers import Container
from rope_stream.media.write.editing import EDITING_FORMAT, is_for_editing
from rope_stream.media.write.tuning import TUNINGS

MATRIX_BT470BG, MATRIX_BT2020 = 5, 9
HARDWARE = ("_nvenc", "_qsv", "_amf")


def choose_layout(
    source: Layout, codec: av.Codec, container: Container, *, for_browsers: bool
) -> Layout:
    old = av.VideoFormat(source.format)
    same = source.format.replace("yuvj", "yuv")
    offered = [format.name for format in codec.video_formats or () if format.components]
    if codec.name.endswith(HARDWARE):  # They list packed formats too, which the scaler cannot make.
        offered = [name for name in offered if name.startswith(("yuv4", "nv12", "p010"))]
    if container.format == "yuv4mpegpipe" and (old.is_rgb or formats.has_alpha(old)):
        offered = ["yuv444p", "yuv444p16le"]
    if codec.name in TUNINGS:
        # Few players show a lossy stream that is grey or RGB, or has chroma at full size.
        wanted = "420" if old.is_rgb or formats.is_grey(old) else "yuv"
        offered = [name for name in offered if wanted in name]
    if codec.name == "dnxhd":
        offered = [EDITING_FORMAT]
    if codec.name == "mjpeg":
        offered = [name for name in offered if name.startswith("yuvj")]
    if for_browsers and same != "yuv444p":
        offered = ["yuv420p"]
    layout = source.in_format(min(offered or [same], key=lambda name: _cost(same, name)))
    if codec.name == "rawvideo" and layout.format.startswith("yuv"):
        # Nothing in a raw stream could say that it is full range.
        return layout.in_format(same)._replace(color_range=formats.LIMITED_RANGE)
    if is_for_editing(codec.name):
        return _for_editors(layout, codec)
    return layout


def _for_editors(layout: Layout, codec: av.Codec) -> Layout:
    """Editors read both codecs as limited range. Only ProRes can be marked BT.601, by one code."""
    layout = as_played(layout)._replace(color_range=formats.LIMITED_RANGE)
    if layout.colorspace == MATRIX_BT2020:
        return layout
    is_bt601 = layout.colorspace in (formats.UNSPECIFIED, formats.MATRIX_BT601, MATRIX_BT470BG)
    if is_bt601 and codec.name != "dnxhd":
        return layout._replace(colorspace=formats.MATRIX_BT601)
    return layout._replace(colorspace=formats.MATRIX_BT709)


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


def report_losses(source: Layout, result: Layout, codec: av.Codec, run_log: RunLog) -> None:
    old, new = av.VideoFormat(source.format), av.VideoFormat(result.format)
    if formats.depth_of(new) < formats.depth_of(old):
        if formats.depth_of(new) == 8 and source.transfer != "sdr":
            raise OutputError(
                f"{codec.name} writes 8 bits, too few for HDR. Use --codec hevc or av1."
            )
        run_log.notice(
            f"{codec.name} writes {formats.depth_of(new)} bits, so the input's "
            f"{formats.depth_of(old)} are rounded. --codec ffv1 keeps them."
        )
    if formats.has_alpha(old) and not formats.has_alpha(new):
        run_log.notice(f"{codec.name} has no alpha, so any transparency is dropped. ffv1 keeps it.")
    if _chroma_lost(old, new):
        run_log.notice(f"Colour is stored as {result.format}. --codec ffv1 keeps {source.format}.")
    if result.color_range != source.color_range and not (old.is_rgb or new.is_rgb):
        name = "Raw video" if codec.name == "rawvideo" else codec.canonical_name
        run_log.notice(f"{name} cannot be marked as full range, so it is made limited range.")
