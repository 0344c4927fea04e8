"""The cameras that are plugged into this machine, and how each system names and opens them."""

import os
import platform
import re
import struct
import sys
from fractions import Fraction

import av

from rope_stream.core.errors import InputError
from rope_stream.settings.groups import CameraOptions

CAPTURE_FORMATS = ("v4l2", "avfoundation", "dshow", "x11grab", "gdigrab")
MAC_SCREEN = "Capture screen "
"""avfoundation lists each screen among the cameras, under this name."""
MAC_IDENTIFIER = re.compile(r"\s*\[uid:[^]]*]")
"""PyAV adds it to a camera's name there, from version 19.1 on."""
# From Linux's videodev2.h.
QUERY_CAPABILITIES, CAPABILITIES = 0x80685600, struct.Struct("=84xII12x")
CAPTURES_VIDEO, HAS_OWN_CAPABILITIES = 0x1, 0x80000000
DEFAULT_FPS = 30
"""The rate to ask of a camera. avfoundation refuses its own default of 29.97."""


def camera_format() -> str:
    return {"Darwin": "avfoundation", "Windows": "dshow"}.get(platform.system(), "v4l2")


class DeniedError(InputError):
    """There is a device, but this user may not open it."""


def _list_video_nodes() -> list[str]:
    """Linux's, in order."""
    names = os.listdir("/dev") if sys.platform == "linux" else []  # noqa: PTH208
    numbers = sorted(
        int(found[1]) for name in names if (found := re.fullmatch(r"video(\d+)", name))
    )
    return [f"/dev/video{number}" for number in numbers]


def _read_capabilities(node: str) -> int:
    """The node's own. Those that FFmpeg reads are the whole camera's."""
    import fcntl

    file = os.open(node, os.O_RDWR | os.O_NONBLOCK)
    try:
        answer = fcntl.ioctl(file, QUERY_CAPABILITIES, bytes(CAPABILITIES.size))
    finally:
        os.close(file)
    whole, own = CAPABILITIES.unpack(answer)
    return int(own if whole & HAS_OWN_CAPABILITIES else whole)


def _probe_nodes() -> tuple[list[str], list[str]]:
    """Those that give pictures, and those that this user may not open."""
    capturing, denied = [], []
    for node in _list_video_nodes():
        try:
            if _read_capabilities(node) & CAPTURES_VIDEO:
                capturing.append(node)
        except PermissionError:
            denied.append(node)
        except OSError:
            continue
    return capturing, denied


def check_permission() -> None:
    """For when no camera could be used."""
    if denied := _probe_nodes()[1]:
        raise DeniedError(
            f"You may not open {denied[0]}. Join the group video (sudo usermod -aG video $USER), "
            "and log in again."
        )


def list_cameras() -> dict[str, str]:
    """The description of each camera, by its name on this system."""
    try:
        devices = av.enumerate_input_devices(format := camera_format())
    except (av.FFmpegError, ValueError):
        return {}
    cameras = {
        device.name: MAC_IDENTIFIER.sub("", device.description)
        for device in devices
        if (not device.media_types or "video" in device.media_types)
        and not device.description.startswith(MAC_SCREEN)
    }
    if format != "v4l2":
        return cameras
    # A USB camera also has a node for its metadata, and FFmpeg lists that one first.
    return {node: cameras[node] for node in _probe_nodes()[0] if node in cameras}


def find_camera(wanted: str, cameras: dict[str, str]) -> str | None:
    """By its place in the list, its name on this system, or its description."""
    if wanted.isdecimal():
        return dict(enumerate(cameras)).get(int(wanted))
    for name, description in cameras.items():
        # Linux gives "Maker's name: product", cut off at 31 characters.
        spellings = (MAC_IDENTIFIER.sub("", name), description, description.partition(":")[0])
        if wanted.casefold() in (spelling.strip().casefold() for spelling in spellings):
            return name
    return None


def device_url(format: str, name: str) -> str:
    return {"avfoundation": f"{name}:none", "dshow": f"video={name}"}.get(format, name)


def list_modes(format: str, camera: CameraOptions) -> tuple[dict[str, str], ...]:
    """Options to try in turn. Over USB, most cameras reach their full rate only as MJPEG."""
    mode = {"framerate": str(Fraction(camera.fps or DEFAULT_FPS).limit_denominator(1001))}
    if camera.size:
        mode["video_size"] = camera.size
    if format == "dshow" and not camera.fps:
        del mode["framerate"]
    preferred = {"v4l2": {"input_format": "mjpeg"}, "avfoundation": {"pixel_format": "nv12"}}
    return (mode | preferred[format], mode) if format in preferred else (mode,)
