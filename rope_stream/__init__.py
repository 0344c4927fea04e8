"""Make dark video watchable."""

import importlib
from typing import TYPE_CHECKING, Any

from rope_stream.core.errors import (
    BackendError,
    InputError,
    OutputError,
    RopeStreamError,
    SettingsError,
)
from rope_stream.settings.schema import Settings

if TYPE_CHECKING:
    from rope_stream.analysis import metrics
    from rope_stream.core.summary import Summary
    from rope_stream.pipeline.enhancer import Enhancer, enhance_image
    from rope_stream.pipeline.video import enhance_video

__all__ = [
    "BackendError",
    "Enhancer",
    "InputError",
    "OutputError",
    "RopeStreamError",
    "Settings",
    "SettingsError",
    "Summary",
    "enhance_image",
    "enhance_video",
    "metrics",
]

# Loaded on first use, so that the command's help does not wait for NumPy and PyAV.
_HOMES = {
    "Enhancer": "pipeline.enhancer",
    "enhance_image": "pipeline.enhancer",
    "enhance_video": "pipeline.video",
    "Summary": "core.summary",
}


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return importlib.import_module("rope_stream.analysis.metrics")
    if name in _HOMES:
        return getattr(importlib.import_module(f"rope_stream.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
