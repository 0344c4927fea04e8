"""The containers that can be written, and the choice of one when the user names none."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from av.stream import Disposition

from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.media.common.clip import PIPE, Clip
from rope_stream.media.common.paths import RESULT_MARK, mark_name
from rope_stream.media.stills.reader import is_still_name
from rope_stream.media.write.capabilities import can_copy, holds_codec
from rope_stream.media.write.editing import is_for_editing
from rope_stream.settings.groups import PIPE_FORMATS, WriteOptions


@dataclass(frozen=True)
class Container:
    format: str
    video: str = "h264"
    deep_video: str = "hevc"
    """The codecs for 8 bits and for more, unless the user names one."""
    audio: tuple[str, ...] = ("aac",)
    lossless_audio: tuple[str, ...] = ("flac",)
    subtitles: str | None = None
    """What a track becomes when it cannot be copied. The last sound codec is the smallest."""
    has_tags: bool = True
    """Whether it records rotation, colour tags and chapters."""
    is_constant_rate: bool = False
    is_stream: bool = False
    """Whether it is sent over a network, where only one picture and one sound track play."""
    is_shared: bool = False
    """Whether it holds only what plays everywhere, and nothing about where it was shot."""
    is_for_editing: bool = False
    """Whether its sound is all PCM, which an editor cuts to the sample and never decodes."""
    only_counts: bool = False
    """Whether it stores no times at all, so that gaps must be filled with frames and silence."""
    audio_rate: int | None = None
    """The only one that it takes."""
    probe_format: str = ""
    """The muxer on which to test codecs, if this one cannot be opened for a test."""
    options: dict[str, str] = field(default_factory=dict)

    @property
    def format_to_probe(self) -> str:
        return self.probe_format or self.format

    @property
    def live_options(self) -> dict[str, str]:
        """Muxer options for a file that must play after a crash, with under a second lost."""
        low_latency = self.options | {"flush_packets": "1", "max_interleave_delta": "300000"}
        if self.is_mp4:
            # Written as fragments, and made an ordinary MP4 when it is closed.
            return low_latency | {
                "movflags": "+hybrid_fragmented+delay_moov",
                "frag_duration": "500000",
            }
        return self.options if self.is_stream else low_latency | {"cluster_time_limit": "500"}

    @property
    def is_mp4(self) -> bool:
        return self.format in ("mp4", "mov")


_INDEX_FIRST = {"movflags": "+faststart", "movie_timescale": "90000"}
_PCM, _DEEP_PCM = ("pcm_s16le",), ("pcm_s24le",)
CONTAINERS = {
    ".mp4": Container("mp4", subtitles="mov_text", options=_INDEX_FIRST),
    ".m4v": Container("mp4", subtitles="mov_text", options=_INDEX_FIRST),
    ".mov": Container("mov", lossless_audio=("alac",), subtitles="mov_text", options=_INDEX_FIRST),
    ".mkv": Container("matroska", audio=("flac", "aac"), subtitles="srt"),
    ".webm": Container("webm", "vp9", "av1", ("libopus",), (), "webvtt"),
    ".ts": Container("mpegts", lossless_audio=(), has_tags=False),
    ".avi": Container("avi", "h264", "ffv1", _PCM, (), has_tags=False, is_constant_rate=True),
    ".nut": Container("nut", "rawvideo", "rawvideo", _PCM, (), has_tags=False),
    ".mxf": Container(
        "mxf",
        "dnxhr",
        "dnxhr",
        _DEEP_PCM,
        _DEEP_PCM,
        has_tags=False,
        is_constant_rate=True,
        is_for_editing=True,
        only_counts=True,
        audio_rate=48_000,
        probe_format="mov",
        options={"strict": "unofficial"},  # For any frame rate.
    ),
    ".y4m": Container(
        "yuv4mpegpipe",
        "wrapped_avframe",
        "wrapped_avframe",
        audio=(),
        lossless_audio=(),
        has_tags=False,
        is_constant_rate=True,
        options={"strict": "unofficial"},
    ),
}
SHARED = Container("mp4", deep_video="h264", is_shared=True, options=_INDEX_FIRST)
EDITING_MOV = replace(
    CONTAINERS[".mov"],
    audio=_DEEP_PCM,
    lossless_audio=_DEEP_PCM,
    is_for_editing=True,
    options=_INDEX_FIRST | {"movflags": "+faststart+write_colr"},
)
KEPT_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm")


def is_media_name(name: str) -> bool:
    """Whether an output of this name would be a video or a still."""
    return Path(name).suffix.lower() in CONTAINERS or is_still_name(name)


def check_shareable(output: str, wanted: WriteOptions) -> None:
    suffixes = (".jpg", ".jpeg") if is_still_name(output) else (".mp4",)
    if Path(output).suffix.lower() not in suffixes:
        raise SettingsError(f"--share writes MP4 or JPEG files. Give -o a name in {suffixes[0]}.")
    if "264" not in (wanted.codec or "h264"):
        raise SettingsError(f"--share writes H.264, not {wanted.codec}. Leave out --codec.")


def container_for(output: str, clip: Clip, wanted: WriteOptions) -> Container:
    if wanted.share:
        check_shareable(output, wanted)
        return SHARED
    if output == PIPE:
        is_y4m = clip.format_name == "yuv4mpegpipe" and not wanted.codec
        return CONTAINERS[PIPE_FORMATS[wanted.format or ("y4m" if is_y4m else "nut")]]
    if (suffix := Path(output).suffix.lower()) not in CONTAINERS:
        raise OutputError(
            f"Cannot write a video as {output}. End the name in {', '.join(CONTAINERS)}."
        )
    if suffix == ".mxf" and wanted.codec not in (None, "dnxhr", "dnxhd"):
        raise SettingsError(f"MXF is written as dnxhr, not {wanted.codec}. Leave out --codec.")
    return EDITING_MOV if suffix == ".mov" and is_for_editing(wanted.codec) else CONTAINERS[suffix]


def choose_container(clip: Clip, wanted: WriteOptions) -> str:
    """The input's own suffix or else .mp4, if that holds the codec and the tracks; else .mkv."""
    if wanted.share:
        return ".mp4"
    if is_for_editing(wanted.codec):
        return ".mov"
    suffix, codec = Path(clip.name).suffix, wanted.codec
    suffix = suffix if suffix.lower() in KEPT_SUFFIXES else ".mp4"
    container = CONTAINERS[suffix.lower()]
    # Sound can always be converted, but a subtitle or a second picture may have to be copied.
    pictures_and_text = [
        track
        for track in clip.other_tracks
        if track.type in ("video", "subtitle") and not track.disposition & Disposition.attached_pic
    ]
    fits = all(can_copy(track, container.format) for track in pictures_and_text)
    if codec and (
        not holds_codec(container.format, codec) or (codec == "ffv1" and container.is_mp4)
    ):
        fits = False
    return suffix if fits else ".mkv"


def name_output(source: str, folder: str | None, suffix: str) -> str:
    path = Path("pipe" if source == PIPE else source)
    return str(mark_name(Path(folder or path.parent, path.name), RESULT_MARK + suffix))
