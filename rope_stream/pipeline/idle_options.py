"""Notices for options that were set, but that can do nothing in this run."""

from rope_stream.core.run_log import RunLog
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import OPTIONS, Settings, changed_options, default_of

OUTPUT_OPTIONS = (
    "codec",
    "crf",
    "bitrate",
    "encoder_preset",
    "duration",
    "frames",
    "chunk",
)
SOURCE_OPTIONS = ("fps", "track", "decoder", "smoothing", "size", "password_env")
CURVE_OPTIONS = ("local", "smoothing", "analysis", "window", "iterations")


def note_idle_options(
    settings: Settings, run_log: RunLog, *, is_still: bool, is_frame: bool = False
) -> None:
    """Those that depend on the source or the encoder are noted where these are opened.

    A still may be the input, or one frame of a video may be the output.
    """
    reasons = {}
    if settings.backend in ("numpy", "cuda"):
        reasons["threads"] = f"on the {settings.backend} back end"
    if not PRESETS[settings.preset].look:
        reasons["local"] = f"with --preset {settings.preset}"
    if not settings.strength:
        reasons |= dict.fromkeys(CURVE_OPTIONS, "at --strength 0")
    if is_still or is_frame:
        reasons |= dict.fromkeys(OUTPUT_OPTIONS, "on a still")
    if is_still:
        reasons |= dict.fromkeys(SOURCE_OPTIONS, "on a still")
    for name, reason in reasons.items():
        if getattr(settings, name) != default_of(name, settings.preset):
            run_log.no_effect(name, reason)


def note_idle_groups(
    settings: Settings, run_log: RunLog, command: str, groups: tuple[str, ...], reason: str
) -> None:
    """For those options of the command that would shape a result."""
    for name, value in changed_options(settings).items():
        is_idle = command in OPTIONS[name]["commands"] and OPTIONS[name]["group"] in groups
        if is_idle and (name, value) != ("preset", "auto"):
            run_log.no_effect(name, reason)


def note_one_job(settings: Settings, run_log: RunLog) -> None:
    for name in ("jobs", "scheduler"):
        if getattr(settings, name):
            run_log.no_effect(name, "on a file in one piece. It is for batches and for --chunk")
