"""The preview in a browser: the socket, the token, and running the server."""

import asyncio
import errno
import ipaddress
import logging
import os
import re
import secrets
import socket
import threading
from collections.abc import Callable
from typing import Self

from aiohttp import web

from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.core.threads import run_in_thread
from rope_stream.live.preview.session import Session
from rope_stream.live.web.broadcast import Broadcast
from rope_stream.live.web.routes import Routes

TOKEN_VARIABLE = "ROPE_STREAM_TOKEN"
DEFAULT_PORT = 8750
POLL_S = 0.1
SHUTDOWN_S = 0.2


def _choose_token() -> str:
    token = os.environ.get(TOKEN_VARIABLE) or secrets.token_urlsafe(18)
    if not re.fullmatch(r"[A-Za-z0-9_-]{16,}", token):
        raise SettingsError(
            f"{TOKEN_VARIABLE} is too easy to guess. Use at least 16 letters, digits, '-' or '_'."
        )
    return token


def _listen(host: str, port: int | None) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except (OSError, UnicodeError) as error:
        is_taken = getattr(error, "errno", None) == errno.EADDRINUSE
        if is_taken and port is None:
            return _listen(host, 0)
        if is_taken or isinstance(error, PermissionError):
            cause = "is in use" if is_taken else "is reserved"
            raise OutputError(f"Port {port} {cause}. Choose another with --port.") from None
        raise OutputError(
            f"Cannot listen on {host}. Give --host an address of this machine, or 0.0.0.0 for all."
        ) from None


class Server:
    """Entering takes the port, and `show` serves on it."""

    def __init__(
        self,
        host: str,
        port: int | None,
        announce: Callable[[str], None],
        log: Callable[[str], None],
    ) -> None:
        self._host, self._port, self._announce, self._log = host, port, announce, log
        self._token = _choose_token()

    def __enter__(self) -> Self:
        self._socket = _listen(self._host, self._port)
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def show(self, session: Session) -> None:
        # On a thread, so that Ctrl-C does not interrupt a request.
        run_in_thread(lambda stop: asyncio.run(self._serve(session, stop)))

    async def _serve(self, session: Session, stop: threading.Event) -> None:
        broadcast = Broadcast(session)
        # A malformed request would be logged with a traceback, and any request with its token.
        silent = logging.Logger("rope-stream", logging.CRITICAL)
        runner = web.AppRunner(
            Routes(session, broadcast, self._token).make_application(),
            access_log=None,
            logger=silent,
            shutdown_timeout=SHUTDOWN_S,
        )
        await runner.setup()
        try:
            await web.SockSite(runner, self._socket).start()
            self._say_where()
            while not (stop.is_set() or session.ended.is_set()):
                await asyncio.sleep(POLL_S)
        finally:
            await runner.cleanup()
            broadcast.close()

    def _say_where(self) -> None:
        bound, port = self._socket.getsockname()[:2]
        address, host = ipaddress.ip_address(bound), self._host
        if not address.is_loopback:
            self._log("The page is open to the network, and is not encrypted. Keep its token safe.")
        if address.is_unspecified:
            self._log(f"From another device, put this machine's address in place of {host}.")
        self._announce(f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={self._token}")
