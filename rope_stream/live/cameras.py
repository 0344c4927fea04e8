"""What a camera of a live command stands for, and what its files are called."""

import re
from pathlib import Path

from rope_stream.media.capture.feeds import Feed, find_feed
from rope_stream.settings.cameras import Camera


def find_source(camera: Camera) -> str | Feed:
    return find_feed(camera.written, camera.settings) or camera.written


def stem_of(source: str | Feed) -> str:
    if isinstance(source, Feed):
        return source.stem
    return re.sub(r"[^\w.-]+", "-", Path(source).stem)[:60].strip(".-") or "video"
