"""Opening an input by its name alone, and saying why when that fails."""

import os
import stat
import sys
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition

from rope_stream.core.errors import InputError
from rope_stream.core.size_limits import MAX_VIDEO_PIXELS, check_size
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.pyav import KEEP_ODD_TAGS, allow_unused_options
from rope_stream.media.common.truncation import lacks_mp4_index

# Decoders round a picture's size up before they compare it with this.
DECODER_LIMIT = {"max_pixels": str(MAX_VIDEO_PIXELS + (1 << 21))}
DEMUXER_OPTIONS = {
    "pattern_type": "none",
    # Otherwise a clock that steps back over a minute counts as wrapped, and gains 26 hours.
    "correct_ts_overflow": "0",
    # Makes AVI follow its index, without which picture and sound drift apart after damage.
    "fflags": "+sortdts",
}
TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}
"""Formats in which FFmpeg would render a text file as video."""
COVERS = Disposition.attached_pic | Disposition.timed_thumbnails


def describe(name: str) -> str:
    return "The input pipe" if name == PIPE else name


def file_url(path: Path) -> str:
    """With the protocol spelled out, FFmpeg reads nothing into a colon or a dash in the name."""
    return f"file:{path.absolute()}"


class StandardInput:
    """Standard input as an unseekable file. It counts bytes read, since a pipe has no size."""

    def __init__(self) -> None:
        self.size = 0

    def read(self, count: int) -> bytes:
        data = os.read(0, count)
        self.size += len(data)
        return data


def check_readable(name: str) -> None:
    if not name:
        raise InputError("The input's name is empty. Name a video or a still.")
    try:
        status = Path(name).stat()
        if stat.S_ISREG(status.st_mode):
            Path(name).open("rb").close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check its permissions.") from None
    if stat.S_ISREG(status.st_mode) and not status.st_size:
        raise InputError(f"{name} is empty. Copy it from its source again.")


def open_container(
    name: str, pipe: StandardInput | None = None, formats: str = ""
) -> InputContainer:
    """`formats` lists the only ones to accept, with commas between them."""
    if name != PIPE:
        check_readable(name)
    elif sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped in. Pipe Y4M or NUT video in, or name a file.")
    allow_unused_options()
    source, protocol = (pipe, "pipe") if name == PIPE else (file_url(Path(name)), "file")
    allowed = {"protocol_whitelist": protocol} | ({"format_whitelist": formats} if formats else {})
    try:
        container: InputContainer = av.open(
            source,
            "r",
            options=DECODER_LIMIT,
            # A playlist or an SDP file could otherwise send FFmpeg to a network address.
            container_options=DEMUXER_OPTIONS | allowed,
            **KEEP_ODD_TAGS,
        )
    except av.FFmpegError:
        if name == PIPE:
            raise InputError("The input pipe holds no video. Send Y4M or NUT.") from None
        if lacks_mp4_index(Path(name)):
            raise InputError(
                f"{name} has no index, so its recording or copying stopped early. "
                "Copy it from its source again."
            ) from None
        raise _not_media(name) from None
    return container


def list_video_tracks(container: InputContainer) -> list[av.VideoStream]:
    """One for each camera, with the one that a player would show first."""

    def rank(track: av.VideoStream) -> tuple[bool, bool]:
        is_empty = track.codec_context is None or not track.codec_context.width
        return is_empty, Disposition.default not in track.disposition

    return sorted((t for t in container.streams.video if not t.disposition & COVERS), key=rank)


def find_video(container: InputContainer, name: str, index: int | None = None) -> av.VideoStream:
    """The video track with that index, or else the main one."""
    if container.format.name in TEXT_FORMATS:
        raise _not_media(name)
    if not (tracks := list_video_tracks(container)):
        holds = "only audio" if container.streams.audio else "other data"
        raise InputError(
            f"{describe(name)} has no video track, {holds}. Choose a video or a still."
        )
    if not (video := next((track for track in tracks if index in (None, track.index)), None)):
        choices = " or ".join(str(track.index) for track in tracks)
        raise InputError(f"{describe(name)} has no video track {index}. Use --track {choices}.")
    if video.codec_context is None:
        raise InputError(
            f"{describe(name)} uses a video codec that cannot be decoded here. "
            "Export it as H.264 from the program that made it."
        )
    decoder = video.codec_context
    check_size(describe(name), decoder.width, decoder.height, MAX_VIDEO_PIXELS)
    return video


def find_origin(container: InputContainer) -> Fraction:
    """The timestamp at which a player's clock shows zero, in seconds."""
    return Fraction(max(container.start_time or 0, 0), av.time_base)


def _not_media(name: str) -> InputError:
    return InputError(
        f"{describe(name)} is not a video or a still that can be read. Check that it is the "
        "right file, and whole."
    )
