"""HLS over TLS. FFmpeg applies TLS options to the first playlist, but not to what that lists."""

import io
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit
from urllib.request import urlopen

import av

from rope_stream.media.common.pyav import CHECKS_TLS_UNASKED
from rope_stream.media.common.tls import Trust

MAX_PART_BYTES = 512 << 20
OTHER_FORMATS = ",".join(av.formats_available - {"hls"})


def guards_playlists(url: str, trust: Trust) -> bool:
    """Whether FFmpeg's own default for what a playlist lists differs from what is wanted."""
    return url.startswith("https") and (trust.verifies or CHECKS_TLS_UNASKED)


def is_playlist_name(url: str) -> bool:
    return urlsplit(url).path.endswith((".m3u8", ".m3u"))


def follow_redirects(url: str, trust: Trust, timeout_s: float) -> str:
    """FFmpeg cannot learn of a redirect through the fetcher, and would seek the parts in vain."""
    if "@" not in urlsplit(url).netloc:
        with (
            suppress(OSError, ValueError, HTTPException),
            urlopen(url, timeout=timeout_s, context=trust.make_context()) as answer,
        ):
            return str(answer.url) if answer.url.startswith("https") else url
    return url


class Fetcher:
    """Stands in for FFmpeg's own opening of each playlist and segment."""

    def __init__(self, options: dict[str, str], timeout_s: float) -> None:
        self._options, self._timeout_s = options, timeout_s
        self.failure: tuple[str, av.FFmpegError] | None = None
        """The last one, with its address."""

    def open(self, url: str, _flags: int, options: dict[str, Any]) -> io.BytesIO:
        """An error here would be printed with its traceback, so a failure reads as no data."""
        data = io.BytesIO()
        try:
            with av.open(
                url, "r", "data", container_options=options | self._options, timeout=self._timeout_s
            ) as part:
                for packet in part.demux():
                    data.write(packet)
                    if data.tell() > MAX_PART_BYTES:
                        break
        except av.FFmpegError as error:
            self.failure = url, error
        data.seek(0)
        return data
