"""What works on this machine, found by trying it."""

import platform
from fractions import Fraction
from importlib.metadata import version

import av
import numpy as np

from rope_stream.backends import FASTEST_FIRST, choose_backend, why_unavailable
from rope_stream.core.errors import BackendError, OutputError
from rope_stream.media.capture.devices import (
    DeniedError,
    camera_format,
    check_permission,
    list_cameras,
)
from rope_stream.media.frames.formats import Layout
from rope_stream.media.write.capabilities import ENCODERS
from rope_stream.media.write.editing import EDITING_FORMAT, choose_editing_profile, is_for_editing
from rope_stream.media.write.encoders import EncoderPlan
from rope_stream.pipeline.enhancer import enhance_image
from rope_stream.viewer.virtual_camera import check_driver

HARDWARE = {
    "nvenc": "an NVIDIA GPU with this codec, and driver 570 or later",
    "qsv": "an Intel GPU with this codec, and its driver",
    "amf": "an AMD GPU with this codec, and its driver",
    "videotoolbox": "a Mac with this codec",
}


def _try_backend(name: str) -> str:
    if unavailable := why_unavailable(name):
        return f"no: {unavailable}"
    try:
        enhance_image(np.arange(256, dtype=np.uint8).reshape(16, 16), backend=name)
    except BackendError as error:
        return f"no: {why_unavailable(name) or error}"
    return "works" + (", and is what auto takes" if name == choose_backend("auto").name else "")


def _try_encoder(name: str) -> str:
    format = "nv12" if name.endswith(tuple(HARDWARE)) else "yuv420p"
    if is_for_editing(name):
        format = EDITING_FORMAT
    layout = Layout.of(av.VideoFrame(320, 240, format))
    options = {"x265-params": "log-level=none"} if name == "libx265" else {}
    options |= choose_editing_profile(name, layout)
    plan = EncoderPlan(name, layout, Fraction(1, 25), Fraction(25), Fraction(1), options)
    if unavailable := plan.why_unavailable():
        needs = [f"needs {hardware}" for kind, hardware in HARDWARE.items() if name.endswith(kind)]
        return f"no: {(needs or [unavailable])[0]}"
    return "works"


def _number_cameras() -> dict[str, str]:
    cameras = [f"{description} ({name})" for name, description in list_cameras().items()]
    try:
        if not cameras:
            check_permission()
    except DeniedError as error:
        return {camera_format(): f"no: {error}"}
    return {str(n): text for n, text in enumerate(cameras)} or {camera_format(): "none found"}


def _try_virtual_camera() -> str:
    try:
        check_driver()
    except OutputError as error:
        return f"no: {error}"
    return "works"


def examine() -> dict[str, dict[str, str]]:
    """Findings by name, under headings."""
    hardware = [f"{codec}_{maker}" for maker in HARDWARE for codec in ("h264", "hevc", "av1")]
    encoders = ENCODERS | {name: name for name in hardware if name in av.codecs_available}
    return {
        "Versions": {
            "rope-stream": version("rope-stream"),
            "Python": platform.python_version(),
            "PyAV": f"{av.__version__}, with FFmpeg {av.ffmpeg_version_info}",
        },
        "Back ends": {name: _try_backend(name) for name in FASTEST_FIRST},
        "Encoders": {name: _try_encoder(encoder) for name, encoder in encoders.items()},
        "Cameras": _number_cameras() | {"virtual camera": _try_virtual_camera()},
    }
