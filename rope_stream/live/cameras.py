"""The sources of a live command: those on its line, and the named cameras of a config file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rope_stream.core.errors import SettingsError
from rope_stream.media.capture.feeds import Feed, find_feed
from rope_stream.settings.config_file import read_cameras
from rope_stream.settings.schema import Settings, check_options


@dataclass(frozen=True)
class Camera:
    name: str | None
    """As the config file has it."""
    written: str = field(repr=False)
    settings: Settings

    def find_source(self) -> str | Feed:
        return find_feed(self.written, self.settings) or self.written


def stem_of(source: str | Feed) -> str:
    if isinstance(source, Feed):
        return source.stem
    return re.sub(r"[^\w.-]+", "-", Path(source).stem)[:60].strip(".-") or "video"


def choose_cameras(sources: Sequence[str], config: str | None, **options: Any) -> list[Camera]:
    """With no sources, all the cameras in the config file. A source may name one of them."""
    named = read_cameras(config) if config else {}
    cameras = []
    for wanted in sources or named:
        if wanted in named:
            written, own = named[wanted]
            given = check_options(own, f"{config}, camera {wanted}: ") | check_options(options)
            cameras.append(Camera(wanted, written, Settings.load(config, **given)))
        else:
            cameras.append(Camera(None, wanted, Settings.load(config, **options)))
    if len({camera.name or camera.written for camera in cameras}) < len(cameras):
        raise SettingsError("A source is given twice. Remove one of them.")
    return cameras
