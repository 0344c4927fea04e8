"""A network address as the place where a result goes."""

from dataclasses import replace

import av

from rope_stream.core.errors import OutputError, PasswordError, RopeStreamError
from rope_stream.media.common.addresses import parse_address
from rope_stream.media.common.pyav import explain
from rope_stream.media.common.tls import Trust
from rope_stream.media.write.containers import Container
from rope_stream.settings.groups import CameraOptions

TIMEOUT_US = "5000000"
_STREAM = Container("", lossless_audio=(), has_tags=False, is_stream=True)
_LOW_LATENCY = {"flush_packets": "1", "max_interleave_delta": "200000", "rw_timeout": TIMEOUT_US}
_RTSP = replace(
    _STREAM,
    format="rtsp",
    # Trying the RTSP muxer would open a connection, so one that takes the same codecs stands in.
    probe_format="mpegts",
    options=_LOW_LATENCY | {"rtsp_transport": "tcp", "timeout": TIMEOUT_US},
)
_RTMP = replace(
    _STREAM,
    format="flv",
    options=_LOW_LATENCY | {"flvflags": "no_duration_filesize", "tcp_nodelay": "1"},
)
# Seven transport packets are the most that fit one Ethernet frame.
_UDP = replace(
    _STREAM, format="mpegts", options=_LOW_LATENCY | {"pkt_size": "1316", "max_delay": "0"}
)
STREAMS = {"rtsp": _RTSP, "rtsps": _RTSP, "rtmp": _RTMP, "rtmps": _RTMP, "udp": _UDP}


class SendError(OutputError):
    """The server is down or has hung up, which may pass."""


def send_failure(name: str, error: av.FFmpegError) -> RopeStreamError:
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return PasswordError(f"{name} refused the user name or password. Check both.")
    return SendError(
        f"Cannot send to {name}: {explain(error)[1]}. Check that a server there accepts the stream."
    )


class StreamServer:
    def __init__(self, text: str, camera: CameraOptions) -> None:
        address, self.trust = parse_address(text, tuple(STREAMS)), Trust.of(camera)
        self.name, self.url, kind = address.name, address.url, STREAMS[address.scheme]
        self.container = replace(kind, options=kind.options | self.trust.options)
