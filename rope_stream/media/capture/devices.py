"""The cameras that are plugged into this machine, and how each system names and opens them."""

import platform
from fractions import Fraction

import av

from rope_stream.settings.schema import Settings

CAPTURE_FORMATS = ("v4l2", "avfoundation", "dshow", "x11grab", "gdigrab")
MAC_SCREEN = "Capture screen "
"""avfoundation lists each screen among the cameras, under this name."""
DEFAULT_FPS = 30
"""The rate to ask of a camera. avfoundation refuses its own default of 29.97."""


def camera_format() -> str:
    return {"Darwin": "avfoundation", "Windows": "dshow"}.get(platform.system(), "v4l2")


def list_cameras() -> dict[str, str]:
    """The description of each camera, by its name on this system."""
    try:
        devices = av.enumerate_input_devices(camera_format())
    except (av.FFmpegError, ValueError):
        return {}
    return {
        device.name: device.description
        for device in devices
        if (not device.media_types or "video" in device.media_types)
        and not device.description.startswith(MAC_SCREEN)
    }


def find_camera(wanted: str, cameras: dict[str, str]) -> str | None:
    """By its place in the list, its name on this system, or its description."""
    if wanted.isdecimal():
        return dict(enumerate(cameras)).get(int(wanted))
    for name, description in cameras.items():
        # Linux gives "Maker's name: product", cut off at 31 characters.
        spellings = (name, description, description.partition(":")[0])
        if wanted.casefold() in (spelling.strip().casefold() for spelling in spellings):
            return name
    return None


def device_url(format: str, name: str) -> str:
    return {"avfoundation": f"{name}:none", "dshow": f"video={name}"}.get(format, name)


def list_modes(format: str, settings: Settings) -> tuple[dict[str, str], ...]:
    """Options to try in turn. Over USB, most cameras reach their full rate only as MJPEG."""
    mode = {"framerate": str(Fraction(settings.fps or DEFAULT_FPS).limit_denominator(1001))}
    if settings.size:
        mode["video_size"] = settings.size
    if format == "dshow" and not settings.fps:
        del mode["framerate"]
    preferred = {"v4l2": {"input_format": "mjpeg"}, "avfoundation": {"pixel_format": "nv12"}}
    return (mode | preferred[format], mode) if format in preferred else (mode,)
