"""What the preview's server answers."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiohttp import web

from rope_stream.backends import is_compiling
from rope_stream.core.errors import SettingsError
from rope_stream.pipeline.live.monitor import View
from rope_stream.pipeline.unchanged import LEFT_ALONE
from rope_stream.settings.presets import PRESETS
from rope_stream.viewer.preview.controls import ADJUSTABLE, as_config
from rope_stream.viewer.preview.event_search import EventSearch
from rope_stream.viewer.preview.meter import Meter
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.web.broadcast import Broadcast
from rope_stream.viewer.web.call_routes import CallRoutes
from rope_stream.viewer.web.editing_routes import EditingRoutes
from rope_stream.viewer.web.event_routes import EventRoutes
from rope_stream.viewer.web.health_routes import HealthRoutes
from rope_stream.viewer.web.responses import (
    HEADERS,
    Page,
    current_view,
    download,
    read_json,
    send_snapshot,
    send_stream,
)

PARTS = ("editing", "events", "region", "saving", "call")
"""The page's further scripts and styles."""
HEARTBEAT_S = 20.0
FRAMES_IN_FLIGHT = 2
LARGEST_MESSAGE = 4096


class PreviewRoutes:
    def __init__(
        self, session: Session, log: Callable[[str], None], search: EventSearch | None = None
    ) -> None:
        """`search` is that of the night, if the session shows a part of one."""
        self._session, self._broadcast = session, Broadcast(session)
        self._editing, self._events = EditingRoutes(session, log), EventRoutes(session, search)
        self._call = CallRoutes(session, log)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", Page("preview", *PARTS).send),
            web.get("/live", self._send_pairs),
            web.get("/stream.mjpg", self._send_stream, allow_head=False),
            web.get("/snapshot.png", self._send_snapshot),
            web.get("/snapshot.jpg", self._send_snapshot),
            web.get("/config.toml", self._send_config),
            web.get("/settings", self._send_settings),
            web.post("/settings", self._change_settings),
            *self._editing.routes(),
            *self._events.routes(),
            *self._call.routes(),
            *HealthRoutes({self._session.name: self._session}).routes(),
        ]

    def close(self) -> None:
        self._editing.close()
        self._events.close()
        self._call.close()
        self._broadcast.close()

    @property
    def is_exporting(self) -> bool:
        return self._editing.is_exporting

    @property
    def _shown(self) -> View:
        assert self._session.shown, "the server starts after the first frame"
        return self._session.shown

    def _settings(self) -> dict[str, Any]:
        session = self._session
        return {n: getattr(session.settings, n) for n in ADJUSTABLE} | {"paused": session.is_paused}

    async def _send_snapshot(self, request: web.Request) -> web.Response:
        """Only the page's own button asks for the picture that its pause holds."""
        session = self._session
        is_held = session.is_paused and ("held" in request.query or session.state == "paused")
        return await send_snapshot(
            request, self._broadcast, self._shown if is_held else current_view(session)
        )

    async def _send_config(self, _: web.Request) -> web.Response:
        text = as_config(self._session.settings)
        return download(text.encode(), "application/toml", "rope-stream.toml")

    async def _send_settings(self, _: web.Request) -> web.Response:
        return web.json_response(self._settings(), headers=HEADERS)

    async def _change_settings(self, request: web.Request) -> web.Response:
        changes = await read_json(request)
        if not isinstance(changes.get("paused", False), bool):
            raise web.HTTPBadRequest(text='Send JSON such as {"strength": 0.5, "paused": false}.\n')
        paused = changes.pop("paused", None)
        try:
            if changes:
                self._session.change(changes)
        except SettingsError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        if paused is not None:
            self._session.pause(paused)
        return await self._send_settings(request)

    async def _send_stream(self, request: web.Request) -> web.StreamResponse:
        return await send_stream(request, self._broadcast)

    async def _send_pairs(self, request: web.Request) -> web.WebSocketResponse:
        """The page answers each frame once it is drawn, and only then gets a newer one.

        A page that is zoomed in connects with `full`, and gets every pixel.
        """
        is_full = "full" in request.query
        connection = web.WebSocketResponse(
            heartbeat=HEARTBEAT_S, compress=False, max_msg_size=LARGEST_MESSAGE
        )
        await connection.prepare(request)
        meter, slots = Meter(), asyncio.Semaphore(FRAMES_IN_FLIGHT)
        in_flight: deque[View] = deque()

        async def send() -> None:
            sent = None
            with suppress(ConnectionError), self._broadcast.viewing():
                while not self._session.ended.is_set():
                    changed = self._broadcast.changed
                    await connection.send_json(self._describe(meter))
                    if sent and self._shown is sent:
                        await self._broadcast.wait(changed)
                        if self._session.is_paused:
                            meter.count(sent.number, sent.arrived, is_paused=True)
                    if self._shown is not sent:
                        await slots.acquire()
                        in_flight.append(sent := self._shown)
                        await connection.send_bytes(
                            await (self._broadcast.full_pair if is_full else self._broadcast.pair)(
                                sent
                            )
                        )
                await connection.close()

        sending = asyncio.create_task(send())
        try:
            async for _ in connection:
                if in_flight:
                    view = in_flight.popleft()
                    meter.count(view.number, view.arrived, is_paused=self._session.is_paused)
                    slots.release()
        finally:
            sending.cancel()
        return connection

    def _describe(self, meter: Meter) -> dict[str, Any]:
        session, reason = self._session, self._shown.unchanged
        return {
            "name": session.name,
            "status": session.status,
            "stale": session.is_stale,
            "recording": session.is_recording,
            "presets": list(PRESETS),
            "purposes": {name: preset.purpose for name, preset in PRESETS.items()},
            "size": self._shown.geometry.size,
            "compiling": is_compiling.is_set(),
            "can_save": session.can_save,
            "is_camera": session.is_camera,
            "is_photograph": session.is_photograph,
            "is_joined": len(session.files) > 1,
            "is_upload": session.uploads is not None,
            "hint": reason and f"{LEFT_ALONE} {reason}. The Brightness slider brightens it anyway.",
            "region": session.region,
            "position": self._editing.describe_position(),
            "export": self._editing.describe_export(),
            "call": self._call.describe(),
            "settings": self._settings(),
            "curve": self._shown.curve[::3].round(1).tolist(),
            "fps": meter.fps,
            "latency": meter.latency_ms,
            "dropped": meter.dropped,
        }
