"""What the recorder's server answers: a grid of all the cameras, and each camera's picture."""

from aiohttp import web

from rope_stream.recorder.recorder import Recorder
from rope_stream.viewer.web.broadcast import Broadcast
from rope_stream.viewer.web.health_routes import HealthRoutes
from rope_stream.viewer.web.responses import HEADERS, Page, current_view, send_snapshot, send_stream

LARGEST_TILE = (960, 960)


class GridRoutes:
    def __init__(self, recorder: Recorder) -> None:
        self._health = HealthRoutes(recorder.monitors, recorder.check_disk)
        self._broadcasts = {n: Broadcast(m, LARGEST_TILE) for n, m in recorder.monitors.items()}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", Page("grid").send),
            web.get("/cameras/{name}/stream.mjpg", self._send_stream, allow_head=False),
            web.get("/cameras/{name}/snapshot.png", self._send_snapshot),
            web.get("/cameras/{name}/snapshot.jpg", self._send_snapshot),
            web.get("/cameras/{name}/pair.jpg", self._send_pair),
            *self._health.routes(),
        ]

    def close(self) -> None:
        for broadcast in self._broadcasts.values():
            broadcast.close()

    def _find(self, request: web.Request) -> Broadcast:
        if not (broadcast := self._broadcasts.get(request.match_info["name"])):
            raise web.HTTPNotFound(text="There is no camera of that name. /status lists them.\n")
        return broadcast

    async def _send_stream(self, request: web.Request) -> web.StreamResponse:
        return await send_stream(request, self._find(request))

    async def _send_snapshot(self, request: web.Request) -> web.Response:
        broadcast = self._find(request)
        return await send_snapshot(request, broadcast, current_view(broadcast.monitor))

    async def _send_pair(self, request: web.Request) -> web.Response:
        broadcast = self._find(request)
        jpeg = await broadcast.pair(current_view(broadcast.monitor))
        return web.Response(body=jpeg, content_type="image/jpeg", headers=HEADERS)
