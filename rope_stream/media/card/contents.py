"""Which of a folder's files are videos, and which are photographs."""

from collections.abc import Iterable
from pathlib import Path

from rope_stream.core.errors import InputError
from rope_stream.media.common.paths import in_number_order, is_special, is_video_name
from rope_stream.media.read.probe import probe
from rope_stream.media.stills.raw import is_raw_name
from rope_stream.media.stills.reader import is_readable_still_name, is_still

NEVER_SUFFIXES = {".csv", ".json", ".log", ".srt", ".txt", ".xml", ".tmp", ".m3u", ".m3u8", ".sdp"}
NEVER_SUFFIXES |= {".ico", ".svg", ".thm", ".thu", ".thumb", ".scr"}
"""Suffixes never opened: not media, playlists, icons, and the thumbnails on a camera's card."""


def is_media(path: Path) -> bool:
    """A video's or a still's name is enough, so that a damaged file fails aloud."""
    if is_special(path):
        return False
    if is_video_name(path) or is_readable_still_name(path.name):
        return True
    if path.suffix.lower() in NEVER_SUFFIXES or is_raw_name(path.name):
        return False
    try:
        if not is_still(str(path)):
            # FFmpeg goes by the name for some formats, and so opens any file that has it.
            return bool(probe(str(path)).size[0])
    except InputError:
        return False
    return True


def seems_still(path: Path) -> bool:
    """By its name, or by its content where the name does not tell."""
    if is_video_name(path) or is_readable_still_name(path.name):
        return not is_video_name(path)
    try:
        return is_still(str(path))
    except InputError:
        return False


def split_by_kind(media: Iterable[Path]) -> tuple[list[str], list[str]]:
    """The videos, and the photographs. A still that bears a video's name is only its thumbnail."""
    videos, stills = list[Path](), list[Path]()
    for path in media:
        (stills if seems_still(path) else videos).append(path)
    titles = {title for path in videos for title in (path, path.with_suffix(""))}
    photographs = [str(path) for path in stills if path.with_suffix("") not in titles]
    return [*map(str, videos)], sorted(photographs, key=in_number_order)
