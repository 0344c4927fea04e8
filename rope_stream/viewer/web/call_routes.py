"""The page's "Use in a call": offering the camera's result as a virtual camera."""

import asyncio
import threading
from collections.abc import Callable
from typing import Any

from aiohttp import web

from rope_stream.core.errors import describe_failure
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.virtual_camera import VirtualCamera
from rope_stream.viewer.web.responses import HEADERS, refuse

JOIN_S = 5.0


class CallRoutes:
    def __init__(self, session: Session, log: Callable[[str], None]) -> None:
        self._session, self._camera = session, VirtualCamera(log)
        self._thread: threading.Thread | None = None
        self._stop, self._error = threading.Event(), ""

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/call", self._start), web.delete("/call", self._end)]

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join(JOIN_S)

    @property
    def _is_on(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def describe(self) -> dict[str, Any] | None:
        """None unless it is a camera that is not in a call by the command line already."""
        if not self._session.is_camera or self._session.settings.virtual_camera:
            return None
        return {"is_on": self._is_on, "device": self._camera.device, "error": self._error}

    async def _start(self, _: web.Request) -> web.Response:
        if not self.describe():
            raise refuse(web.HTTPConflict, "This needs a camera that is not in a call yet.")
        if not self._is_on:
            self._stop, self._error = threading.Event(), ""
            self._thread = threading.Thread(target=self._send, name="rope-stream", daemon=True)
            self._thread.start()
        return web.json_response(self.describe(), headers=HEADERS)

    async def _end(self, _: web.Request) -> web.Response:
        await asyncio.to_thread(self.close)
        return web.json_response(self.describe(), headers=HEADERS)

    def _send(self) -> None:
        try:
            self._camera.send(self._session, self._stop)
        except Exception as error:
            self._error = describe_failure(error)
