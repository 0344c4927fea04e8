"""What the preview's server answers. Nothing is answered without the token."""

import asyncio
import base64
import hashlib
import json
import secrets
import socket
from collections import deque
from contextlib import suppress
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from rope_stream.core.errors import SettingsError
from rope_stream.live.preview.controls import ADJUSTABLE, as_config
from rope_stream.live.preview.meter import Meter
from rope_stream.live.preview.session import Session
from rope_stream.live.preview.snapshots import name_snapshot
from rope_stream.live.preview.state import View
from rope_stream.live.web.broadcast import Broadcast
from rope_stream.settings.presets import PRESETS

IDLE_S = 0.5
HEARTBEAT_S = 20.0
FRAMES_IN_FLIGHT = 2
SOCKET_BYTES = 64 << 10
"""Small, so that a slow viewer's frames are dropped here and do not queue on the way."""
LARGEST_REQUEST = 4096
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _assemble_page() -> tuple[str, str]:
    """One file with nothing to fetch, and the policy that lets only its own script run."""
    folder = files("rope_stream.live.web") / "page"
    page, style, script = ((folder / f"page.{k}").read_text("utf-8") for k in ("html", "css", "js"))
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        for text in (style, script)
    )
    policy = (
        f"default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; "
        "connect-src 'self' ws:; img-src data:"
    )
    page = page.replace("<style></style>", f"<style>{style}</style>")
    return page.replace("<script></script>", f"<script>{script}</script>"), policy


def _download(body: bytes, kind: str, name: str) -> web.Response:
    attachment = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=body, content_type=kind, headers=HEADERS | attachment)


class Routes:
    def __init__(self, session: Session, broadcast: Broadcast, token: str) -> None:
        self._session, self._broadcast, self._token = session, broadcast, token.encode()
        self._page, self._policy = _assemble_page()

    def make_application(self) -> web.Application:
        @web.middleware
        async def check_token(request: web.Request, handler: Handler) -> web.StreamResponse:
            given = request.query.get("token", "").encode(errors="replace")
            if not secrets.compare_digest(given, self._token):
                raise web.HTTPForbidden(text="Use the whole address that rope-stream printed.\n")
            return await handler(request)

        application = web.Application(middlewares=[check_token], client_max_size=LARGEST_REQUEST)
        application.add_routes(
            [
                web.get("/", self._send_page),
                web.get("/live", self._send_pairs),
                web.get("/stream.mjpg", self._send_stream, allow_head=False),
                web.get("/snapshot.png", self._send_snapshot),
                web.get("/config.toml", self._send_config),
                web.get("/settings", self._send_settings),
                web.post("/settings", self._change_settings),
            ]
        )
        return application

    @property
    def _shown(self) -> View:
        assert self._session.shown, "the server starts after the first frame"
        return self._session.shown

    def _settings(self) -> dict[str, Any]:
        session = self._session
        return {n: getattr(session.settings, n) for n in ADJUSTABLE} | {"paused": session.is_paused}

    async def _send_page(self, _: web.Request) -> web.Response:
        headers = HEADERS | {"Content-Security-Policy": self._policy}
        return web.Response(text=self._page, content_type="text/html", headers=headers)

    async def _send_snapshot(self, _: web.Request) -> web.Response:
        return _download(await self._broadcast.snapshot(self._shown), "image/png", name_snapshot())

    async def _send_config(self, _: web.Request) -> web.Response:
        text = as_config(self._session.settings)
        return _download(text.encode(), "application/toml", "rope-stream.toml")

    async def _send_settings(self, _: web.Request) -> web.Response:
        return web.json_response(self._settings(), headers=HEADERS)

    async def _change_settings(self, request: web.Request) -> web.Response:
        try:
            changes = json.loads(await request.read())
        except (ValueError, RecursionError):
            changes = None
        if not isinstance(changes, dict) or not isinstance(changes.get("paused", False), bool):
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

    async def _wait(self, changed: asyncio.Event) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), IDLE_S)

    async def _send_stream(self, request: web.Request) -> web.StreamResponse:
        kind = {"Content-Type": "multipart/x-mixed-replace; boundary=frame"}
        response = web.StreamResponse(headers=HEADERS | kind)
        with suppress(ConnectionError):
            if request.transport:
                connection = request.transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BYTES)
            await response.prepare(request)
            await response.write(b"--frame\r\n")
            sent = None
            while not self._session.ended.is_set():
                changed, view = self._broadcast.changed, self._session.newest or self._shown
                # Sent again when nothing has changed for a while, so that players do not give up.
                if view is sent:
                    await self._wait(changed)
                    if changed.is_set():
                        continue
                jpeg, sent = await self._broadcast.result(view), view
                head = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
                await response.write(b"%s%s\r\n--frame\r\n" % (head.encode(), jpeg))
        return response

    async def _send_pairs(self, request: web.Request) -> web.WebSocketResponse:
        """The page answers each frame once it is drawn, and only then gets a newer one."""
        connection = web.WebSocketResponse(
            heartbeat=HEARTBEAT_S, compress=False, max_msg_size=LARGEST_REQUEST
        )
        await connection.prepare(request)
        meter, room = Meter(), asyncio.Semaphore(FRAMES_IN_FLIGHT)
        in_flight: deque[View] = deque()

        async def send() -> None:
            sent = None
            with suppress(ConnectionError):
                while not self._session.ended.is_set():
                    changed = self._broadcast.changed
                    await connection.send_json(self._describe(meter))
                    if sent and self._shown is sent:
                        await self._wait(changed)
                        if self._session.is_paused:
                            meter.count(sent.number, sent.arrived, is_paused=True)
                    if self._shown is not sent:
                        await room.acquire()
                        in_flight.append(sent := self._shown)
                        await connection.send_bytes(await self._broadcast.pair(sent))
                await connection.close()

        sending = asyncio.create_task(send())
        try:
            async for _ in connection:
                if in_flight:
                    view = in_flight.popleft()
                    meter.count(view.number, view.arrived, is_paused=self._session.is_paused)
                    room.release()
        finally:
            sending.cancel()
        return connection

    def _describe(self, meter: Meter) -> dict[str, Any]:
        session = self._session
        return {
            "name": session.name,
            "status": session.status,
            "recording": session.is_recording,
            "presets": list(PRESETS),
            "settings": self._settings(),
            "curve": self._shown.curve[::3].round(1).tolist(),
            "fps": meter.fps,
            "latency": meter.latency_ms,
            "dropped": meter.dropped,
        }
