"""The few options that each lower layer takes. `Settings` has a property for each group."""

from typing import NamedTuple, Self

PIPE_FORMATS = {"y4m": ".y4m", "nut": ".nut", "mpegts": ".ts", "matroska": ".mkv"}
"""What --format can name, and the suffix of such a file."""


class PictureOptions(NamedTuple):
    """What the engine makes of a frame."""

    preset: str
    strength: float
    brightness: float
    local: float
    white_balance: str
    smoothing: float
    denoise: str | float
    analysis: str
    window: int
    iterations: int


class ReadOptions(NamedTuple):
    """Which frames of a video are decoded, and how. Times are in seconds."""

    start: float = 0.0
    duration: float | None = None
    frames: int | None = None
    crop: str | None = None
    track: int | None = None
    fps: float | None = None
    threads: int | None = None

    def part(self, start: float, duration: float | None = None) -> Self:
        """Another span of the same picture."""
        return self._replace(start=start, duration=duration, frames=None)


WHOLE_VIDEO = ReadOptions()


class WriteOptions(NamedTuple):
    """How a video is encoded. Whatever is None is chosen to suit the video."""

    codec: str | None = None
    crf: int | None = None
    bitrate: str | int | None = None
    encoder_preset: str | None = None
    share: bool = False
    format: str | None = None


class CameraOptions(NamedTuple):
    """How a camera or a server is reached."""

    fps: float | None = None
    size: str | None = None
    password_env: str | None = None
    tls_verify: bool = True
    ca_file: str | None = None
