"""The sources of a command: those on its line, and the named cameras of a config file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rope_stream.core.errors import SettingsError
from rope_stream.settings.config_file import read_cameras, read_config
from rope_stream.settings.schema import Config, Settings, check_options

ConfigFile = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Camera:
    name: str | None
    """As the config file has it."""
    written: str = field(repr=False)
    settings: Settings
    own_options: frozenset[str] = frozenset()
    """Those that are set for this camera alone."""


def choose_cameras(sources: Sequence[str], config: ConfigFile, **options: Any) -> list[Camera]:
    """With no sources, all the cameras in the config file. A source may name one of them."""
    named, flags = read_cameras(config) if config else {}, check_options(options)
    shared = check_options(read_config(config), f"{config}: ") if config else {}
    cameras = []
    for wanted in sources or named:
        if wanted in named:
            written, table = named[wanted]
            own = check_options(table, f"{config}, camera {wanted}: ")
            settings = Settings.from_parsed(shared | own | flags)
            cameras.append(Camera(wanted, written, settings, frozenset(own.keys() - flags.keys())))
        else:
            cameras.append(Camera(None, wanted, Settings.from_parsed(shared | flags)))
    if len({camera.name or camera.written for camera in cameras}) < len(cameras):
        raise SettingsError("A source is given twice. Remove one of them.")
    return cameras


def resolve_inputs(inputs: list[str], config: Config, **options: Any) -> tuple[list[str], Settings]:
    """A lone input that is no file may name one of the config file's cameras."""
    if (
        isinstance(config, str | os.PathLike)
        and len(inputs) == 1
        and not os.path.lexists(inputs[0])
    ):
        [camera] = choose_cameras(inputs, config, **options)
        return [camera.written], camera.settings
    return inputs, Settings.load(config, **options)
