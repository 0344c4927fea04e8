"""Inputs that are not files: recognising one, opening it, and saying why when that fails."""

import errno
import re
from dataclasses import dataclass, field
from typing import Any

import av
from av.container import InputContainer

from rope_stream.core.errors import InputError, PasswordError
from rope_stream.media.capture import devices
from rope_stream.media.capture.playlists import (
    OTHER_FORMATS,
    Fetcher,
    follow_redirects,
    guards_playlists,
    is_playlist_name,
)
from rope_stream.media.common.addresses import is_address, make_mark, parse_address
from rope_stream.media.common.opening import DECODER_LIMIT
from rope_stream.media.common.paths import exists, is_special
from rope_stream.media.common.pyav import KEEP_ODD_TAGS, allow_unused_options, explain
from rope_stream.media.common.tls import Trust
from rope_stream.settings.groups import CameraOptions

SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "http", "https", "udp")
MAX_STEM = 60
OPEN_TIMEOUT_S = 10.0
SILENCE_S = 5.0
WEB_SILENCE_S = 20.0
"""The timeout for HTTP, longer because HLS delivers several seconds at a time."""
NETWORK_OPTIONS = {
    # No `file`, so that a playlist from the network cannot name one.
    "protocol_whitelist": ",".join((*SCHEMES, "rtp", "tcp", "tls", "crypto", "httpproxy")),
    "rtsp_transport": "tcp",
    "allowed_media_types": "video+audio",
    "analyzeduration": "700000",
}
_REMEDIES = {
    errno.ECONNREFUSED: "nothing is listening there. Check the address and the port",
    errno.EBUSY: "another program is using it. Close that program",
    errno.EACCES: "permission is denied. Allow it; on Linux, join the group video",
}


@dataclass(frozen=True)
class Feed:
    name: str
    """Safe to show."""
    url: str = field(repr=False)
    format: str | None = None
    """Set for a capture device."""
    modes: tuple[dict[str, str], ...] = (NETWORK_OPTIONS,)
    trust: Trust = field(default_factory=Trust)
    mark: str = ""
    """See `Address`."""

    @property
    def is_web(self) -> bool:
        return self.url.startswith("http")

    @property
    def silence_s(self) -> float:
        """How long it may send no picture before it counts as frozen."""
        return WEB_SILENCE_S if self.is_web else SILENCE_S

    @property
    def stem(self) -> str:
        """The name, fit to be part of a file's."""
        words = re.findall(r"[^\W_]+", self.name.rpartition("://")[2])
        return "-".join(words)[:MAX_STEM] or "camera"

    def open(self) -> InputContainer:
        allow_unused_options()
        for mode, is_playlist in self._list_attempts():
            url, fetcher, fetching = self.url, None, dict[str, Any]()
            if is_playlist:
                url = follow_redirects(url, self.trust, OPEN_TIMEOUT_S)
                fetcher = Fetcher(mode, OPEN_TIMEOUT_S)
                fetching = {"io_open": fetcher.open}
            try:
                container: InputContainer = av.open(
                    url,
                    "r",
                    "hls" if fetcher else self.format,
                    options=DECODER_LIMIT,
                    container_options=mode
                    | ({"http_persistent": "0", "http_multiple": "0"} if fetcher else {}),
                    timeout=(OPEN_TIMEOUT_S, self.silence_s),
                    **KEEP_ODD_TAGS,
                    **fetching,
                )
            except av.FFmpegError as error:
                failure = self._explain(*(fetcher and fetcher.failure) or (self.name, error))
                if self.is_web and error.errno != errno.EINVAL:  # A format was not the cause.
                    break
            except ValueError:
                failure = InputError(f"{self.format} does not work on this system. Use another.")
            else:
                return container
        # Raised outside `except`, so that PyAV's error and its password are not chained.
        raise failure

    def _list_attempts(self) -> list[tuple[dict[str, str], bool]]:
        """The options of each, and whether it reads a playlist through a fetcher."""
        if not guards_playlists(self.url, self.trust):
            return [(mode, False) for mode in self.modes]
        [mode] = self.modes
        if is_playlist_name(self.url):
            return [(mode, True)]
        return [(mode | {"format_whitelist": OTHER_FORMATS}, False), (mode, True)]

    def _explain(self, address: str, error: av.FFmpegError) -> InputError:
        if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
            return PasswordError(
                f"{self.name} refused the user name or password. Check both; the password goes "
                "in the address or in ROPE_STREAM_PASSWORD."
            )
        number, meaning = explain(error)
        # FFmpeg's RTSP code gives -1 when a read times out, and that reads as EPERM.
        is_silent = number == errno.ETIMEDOUT or (number == errno.EPERM and not self.format)
        if isinstance(error, av.ExitError) or is_silent:
            cause = "it does not answer. Check the address and the network"
        elif isinstance(error, av.HTTPNotFoundError):
            cause = "the server has nothing at that path. Check the path"
        elif refusal := self.trust.explain_refusal(address):
            cause = refusal
        else:
            advice = "Check the name, --size and --fps" if self.format else "Check the address"
            cause = _REMEDIES.get(number, f"{meaning}. {advice}")
        return InputError(f"Cannot open {self.name}: {cause}.")


def find_feed(name: str, camera: CameraOptions) -> Feed | None:
    """None for a file. A name means a camera only if no file has it."""
    if is_address(name):
        address = parse_address(name, SCHEMES, camera.password_env)
        trust = Trust.of(camera)
        is_cut_off = len(address.name.rpartition("://")[2]) > MAX_STEM
        mark = make_mark(address.name + address.mark) if is_cut_off else address.mark
        options = NETWORK_OPTIONS | trust.options
        return Feed(address.name, address.url, None, (options,), trust, mark)
    format, _, device = name.partition(":")
    if name.startswith("/dev/v") and is_special(name):
        format, device = "v4l2", name
    elif exists(name) or name in ("", "-"):
        return None
    if device and format in devices.CAPTURE_FORMATS:
        return Feed(name, device, format, devices.list_modes(format, camera))
    cameras, format = devices.list_cameras(), devices.camera_format()
    if found := devices.find_camera(name, cameras):
        url, modes = devices.device_url(format, found), devices.list_modes(format, camera)
        return Feed(cameras[found] or found, url, format, modes)
    if name.isdecimal() or name.startswith("/dev/video") or not re.search(r"[./\\]", name):
        devices.check_permission()
    if not name.isdecimal():
        return None
    if cameras:
        listed = ", ".join(f"{n} ({text})" for n, text in enumerate(cameras.values()))
        raise InputError(f"There is no camera {name}. Use {listed}.")
    raise InputError("No camera was found. Plug one in, or name an rtsp:// address or a file.")
