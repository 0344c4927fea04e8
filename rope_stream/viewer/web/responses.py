"""What the preview's and the recorder's servers answer alike."""

import base64
import hashlib
import json
import re
import socket
from contextlib import suppress
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from aiohttp import web
from jinja2 import Template

from rope_stream.pipeline.live.monitor import Monitor, View
from rope_stream.viewer.web.broadcast import Broadcast

SOCKET_BYTES = 64 << 10
"""Small, so that a slow viewer's frames are dropped here and do not queue on the way."""
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Page:
    """One file with nothing to fetch, and the policy that lets only its own script run."""

    def __init__(self, name: str, *more: str) -> None:
        """`more` names further styles and scripts."""
        folder = files("rope_stream.viewer.web") / "page"
        style, script = (
            "".join(
                (folder / f"{part}.{kind}").read_text("utf-8") for part in ("common", name, *more)
            )
            for kind in ("css", "js")
        )
        style_hash, script_hash = (
            base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
            for text in (style, script)
        )
        self._policy = (
            f"default-src 'none'; style-src 'sha256-{style_hash}'; "
            f"script-src 'sha256-{script_hash}'; connect-src 'self' ws:; img-src data:"
        )
        template = Template((folder / f"{name}.html").read_text("utf-8"), autoescape=True)
        self._text = template.render(style=style, script=script)

    async def send(self, _: web.Request) -> web.Response:
        headers = HEADERS | {"Content-Security-Policy": self._policy}
        return web.Response(text=self._text, content_type="text/html", headers=headers)


def refuse(kind: type[web.HTTPError], text: str) -> web.HTTPError:
    return kind(text=text.encode(errors="replace").decode() + "\n", headers=HEADERS)


async def read_json(request: web.Request) -> dict[str, Any]:
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise web.HTTPBadRequest(text='Send a JSON object, such as {"strength": 0.5}.\n')
    return body


def as_attachment(name: str) -> dict[str, str]:
    """The headers of a download. The plain name is for programs that read no other."""
    plain = re.sub(r"[^\w .-]", "_", name, flags=re.ASCII)
    exact = quote(name, safe="", errors="replace")
    naming = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}"
    return HEADERS | {"Content-Disposition": naming}


def download(body: bytes, kind: str, name: str) -> web.Response:
    return web.Response(body=body, content_type=kind, headers=as_attachment(name))


def current_view(monitor: Monitor) -> View:
    """Refuses the request if the picture is stale."""
    if monitor.is_stale or not monitor.newest:
        text = f"There is no current picture: the camera is {monitor.state}.\n"
        raise web.HTTPServiceUnavailable(text=text, headers=HEADERS | {"Retry-After": "2"})
    return monitor.newest


async def send_snapshot(request: web.Request, broadcast: Broadcast, view: View) -> web.Response:
    if request.path.endswith(".jpg"):
        name = broadcast.monitor.name_snapshot(view, ".jpg")
        return download(await broadcast.result(view), "image/jpeg", name)
    name = broadcast.monitor.name_snapshot(view, ".png")
    return download(await broadcast.snapshot(view), "image/png", name)


async def send_stream(request: web.Request, broadcast: Broadcast) -> web.StreamResponse:
    monitor = broadcast.monitor
    view = monitor.newest or current_view(monitor)
    kind = {"Content-Type": "multipart/x-mixed-replace; boundary=frame"}
    response = web.StreamResponse(headers=HEADERS | kind)
    with suppress(ConnectionError), broadcast.viewing():
        if request.transport:
            connection = request.transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BYTES)
        await response.prepare(request)
        await response.write(b"--frame\r\n")
        sent = None
        while True:
            changed, view = broadcast.changed, monitor.newest or view
            # Sent again when nothing has changed for a while, so that players do not give up.
            if view is sent:
                await broadcast.wait(changed)
                if changed.is_set():
                    continue
            is_stale, sent = monitor.is_stale, view
            jpeg = await (broadcast.stale_result if is_stale else broadcast.result)(view)
            head = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n"
            if is_stale:
                head += "X-Stale: true\r\n"
            await response.write(b"%s\r\n%s\r\n--frame\r\n" % (head.encode(), jpeg))
    return response
