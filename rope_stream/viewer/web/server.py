"""A page for a browser: the socket, the token, and running the server."""

import asyncio
import errno
import ipaddress
import logging
import os
import re
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Protocol, Self

from aiohttp import web
from aiohttp.typedefs import Handler

from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.web.health_routes import HEALTH_PATH
from rope_stream.viewer.web.preview_routes import PreviewRoutes

TOKEN_VARIABLE = "ROPE_STREAM_TOKEN"
DEFAULT_PORT = 8750
POLL_S = 0.1
SHUTDOWN_S = 0.2
JOIN_S = 10.0
LARGEST_REQUEST = 4096
LARGEST_HEADER = 1 << 20
"""A browser also sends the cookies of every other program that has served on this host."""


class Routes(Protocol):
    """Made on the server's event loop."""

    def routes(self) -> list[web.RouteDef]: ...
    def close(self) -> None: ...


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
        with self.previewing(session):
            while not session.ended.wait(POLL_S):
                pass

    def previewing(self, session: Session) -> AbstractContextManager[None]:
        return self.serving(partial(PreviewRoutes, session, self._log))

    @contextmanager
    def serving(self, make_routes: Callable[[], Routes]) -> Iterator[None]:
        """On a thread, so that Ctrl-C does not interrupt a request."""
        stop = threading.Event()
        thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(make_routes, stop)),
            name="rope-stream",
            daemon=True,
        )
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(JOIN_S)

    @web.middleware
    async def _check_token(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        given = request.query.get("token", ""), bearer.strip() if scheme.lower() == "bearer" else ""
        if request.path != HEALTH_PATH and not any(
            secrets.compare_digest(own.encode(errors="replace"), self._token.encode())
            for own in given
        ):
            raise web.HTTPForbidden(text="Use the whole address that rope-stream printed.\n")
        return await handler(request)

    async def _serve(self, make_routes: Callable[[], Routes], stop: threading.Event) -> None:
        routes = make_routes()
        application = web.Application(
            middlewares=[self._check_token], client_max_size=LARGEST_REQUEST
        )
        application.add_routes(routes.routes())
        # A malformed request would be logged with a traceback, and any request with its token.
        silent = logging.Logger("rope-stream", logging.CRITICAL)
        runner = web.AppRunner(
            application,
            access_log=None,
            logger=silent,
            shutdown_timeout=SHUTDOWN_S,
            max_field_size=LARGEST_HEADER,
        )
        await runner.setup()
        try:
            await web.SockSite(runner, self._socket).start()
            self._say_where()
            while not stop.is_set():
                await asyncio.sleep(POLL_S)
        finally:
            await runner.cleanup()
            routes.close()

    def _say_where(self) -> None:
        bound, port = self._socket.getsockname()[:2]
        address, host = ipaddress.ip_address(bound), self._host
        if not address.is_loopback:
            self._log("The page is open to the network, and is not encrypted. Keep its token safe.")
        if address.is_unspecified:
            self._log(f"From another device, put this machine's address in place of {host}.")
        self._announce(f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={self._token}")
