"""The options that a viewer can change while watching."""

from typing import Any

from rope_stream.core.errors import SettingsError
from rope_stream.settings.config_file import write_config
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings, check_options, default_of

ADJUSTABLE = ("preset", "strength", "brightness", "local", "white_balance", "smoothing", "denoise")
OF_THIS_RUN = (
    "start",
    "duration",
    "frames",
    "crop",
    "track",
    "at",
    "overwrite",
    "quiet",
    "json",
    "report",
    "web",
    "virtual_camera",
    "host",
    "port",
    "restream",
    "keep",
)
STRENGTH_STEP = 0.1
BRIGHTNESS_STEP = 0.25
LOCAL_STEPS = (1.0, 0.5, 0.0)
DENOISE_STEPS = ("auto", "off", 0.3, 0.6, 1.0)


def adjust(settings: Settings, changes: dict[str, Any]) -> Settings:
    """Apply a viewer's changes.

    A new preset also resets options left at the old preset's values.
    """
    if not changes.keys() <= set(ADJUSTABLE):
        raise SettingsError(f"Only {', '.join(ADJUSTABLE)} can change here. Restart for the rest.")
    parsed, preset = check_options(changes), settings.preset
    reset = list(changes)
    if "preset" in changes:
        reset += [n for n in ADJUSTABLE if getattr(settings, n) == default_of(n, preset)]
        preset = parsed.get("preset", "auto")
    return settings.changed(**{name: default_of(name, preset) for name in reset} | parsed)


def stronger(settings: Settings, steps: int) -> dict[str, Any]:
    return {"strength": round(min(max(settings.strength + steps * STRENGTH_STEP, 0), 1), 2)}


def brighter(settings: Settings, steps: int) -> dict[str, Any]:
    return {"brightness": min(max(settings.brightness + steps * BRIGHTNESS_STEP, -2), 2)}


def next_local(settings: Settings) -> dict[str, Any]:
    return {"local": _after(settings.local, LOCAL_STEPS)}


def next_white_balance(settings: Settings) -> dict[str, Any]:
    return {"white_balance": _after(settings.white_balance, ("off", "auto"))}


def next_denoise(settings: Settings) -> dict[str, Any]:
    return {"denoise": _after(settings.denoise, DENOISE_STEPS)}


def next_preset(settings: Settings) -> dict[str, Any]:
    return {"preset": _after(settings.preset, tuple(PRESETS))}


def _after(current: object, choices: tuple[object, ...]) -> object:
    return (
        choices[(choices.index(current) + 1) % len(choices)] if current in choices else choices[0]
    )


def describe(settings: Settings) -> str:
    """The main adjustable options, and the others where they differ from the preset's."""
    parts = [settings.preset, f"strength {settings.strength:g}", f"denoise {settings.denoise}"]
    for name in ("brightness", "local", "white_balance"):
        if (value := getattr(settings, name)) != default_of(name, settings.preset):
            parts.append(f"{name.replace('_', ' ')} {value}")
    return "   ".join(parts)


def as_config(settings: Settings) -> str:
    """The adjustable options, and every other that differs from the preset's."""
    return write_config(
        {
            name: value
            for name, value in vars(settings).items()
            if name in ADJUSTABLE
            or (value != default_of(name, settings.preset) and name not in OF_THIS_RUN)
        }
    )
