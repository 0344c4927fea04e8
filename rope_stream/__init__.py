"""Make dark video watchable."""

# Nothing is imported before it is used, not even `typing`. So the command's help does not wait for
# NumPy and PyAV, and the command can take over Ctrl-C before it loads anything.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from rope_stream.analysis import metrics
    from rope_stream.api import enhance_frames, enhance_video, find_events
    from rope_stream.core.errors import (
        BackendError,
        InputError,
        OutputError,
        RopeStreamError,
        SettingsError,
    )
    from rope_stream.core.summary import Summary
    from rope_stream.events.visits import Event
    from rope_stream.pipeline.enhancer import Enhancer, enhance_image
    from rope_stream.settings.schema import Settings

__all__ = [
    "BackendError",
    "Enhancer",
    "Event",
    "InputError",
    "OutputError",
    "RopeStreamError",
    "Settings",
    "SettingsError",
    "Summary",
    "enhance_frames",
    "enhance_image",
    "enhance_video",
    "find_events",
    "metrics",
]

_HOMES = {name: "core.errors" for name in __all__ if name.endswith("Error")} | {
    "Enhancer": "pipeline.enhancer",
    "enhance_image": "pipeline.enhancer",
    "enhance_frames": "api",
    "enhance_video": "api",
    "Event": "events.visits",
    "find_events": "api",
    "Settings": "settings.schema",
    "Summary": "core.summary",
}


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name == "metrics":
        return import_module("rope_stream.analysis.metrics")
    if name in _HOMES:
        return getattr(import_module(f"rope_stream.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
