"""The routes by which other programs watch over the cameras."""

import asyncio
import time
from collections.abc import Callable, Mapping

from aiohttp import web

from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.recorder.health import Health
from rope_stream.recorder.recorder import Disk
from rope_stream.viewer.web.responses import HEADERS

HEALTH_PATH = "/healthz"
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DISK_CHECK_S = 1.0
"""The disk is tried at most this often, since anyone may ask. Taking longer counts as a failure."""


class HealthRoutes:
    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        try_disk: Callable[[], Disk] = lambda: Disk(True, None),
    ) -> None:
        self._health, self._try_disk = Health(monitors), try_disk
        self._disk: asyncio.Future[Disk] | None = None
        self._disk_tried = 0.0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/status", self._send_status),
            web.get("/metrics", self._send_metrics),
            web.get(HEALTH_PATH, self._send_health),
        ]

    async def _check_disk(self) -> Disk:
        if not self._disk or (
            self._disk.done() and time.monotonic() - self._disk_tried > DISK_CHECK_S
        ):
            self._disk, self._disk_tried = (
                asyncio.ensure_future(asyncio.to_thread(self._try_disk)),
                time.monotonic(),
            )
        done, _ = await asyncio.wait([self._disk], timeout=DISK_CHECK_S)
        return done.pop().result() if done else Disk(False, None)

    async def _send_status(self, _: web.Request) -> web.Response:
        return web.json_response(self._health.describe(await self._check_disk()), headers=HEADERS)

    async def _send_metrics(self, _: web.Request) -> web.Response:
        metrics = self._health.write_metrics(await self._check_disk())
        return web.Response(body=metrics, headers=HEADERS | {"Content-Type": METRICS_TYPE})

    async def _send_health(self, _: web.Request) -> web.Response:
        is_well = self._health.are_all_live and (await self._check_disk()).takes_writes
        return web.Response(status=200 if is_well else 503, headers=HEADERS)
