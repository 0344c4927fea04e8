"""The routes by which other programs watch over the cameras."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.recorder.recorder import Disk
from rope_stream.viewer.web.responses import HEADERS

STATUS_VERSION = 1
HEALTH_PATH = "/healthz"
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DISK_CHECK_S = 1.0
"""The disk is tried at most this often, since anyone may ask. Taking longer counts as a failure."""

Reading = Callable[[Monitor], float | None]
GAUGES: dict[str, tuple[str, Reading]] = {
    "up": ("1 while frames arrive", lambda monitor: not monitor.is_stale),
    "fps": ("Frames enhanced a second", lambda monitor: monitor.fps),
    "last_frame_timestamp_seconds": ("When the newest frame came", lambda m: m.last_frame_s),
    "restream_up": ("1 while the restream is being sent", lambda monitor: monitor.is_restreaming),
    "work_shed": ("1 with motion not followed, 2 with no denoising", lambda m: m.workload.value),
}
COUNTERS: dict[str, tuple[str, Reading]] = {
    "frames": ("Frames enhanced", lambda monitor: monitor.frames),
    "dropped_frames": ("Frames that were not enhanced", lambda monitor: monitor.drops),
    "reconnects": ("Connections after the first", lambda monitor: monitor.reconnects),
    "original_packets": ("Video packets received for the original", lambda m: m.original_packets),
}


class _Cameras(Collector):
    def __init__(self, monitors: Mapping[str, Monitor]) -> None:
        self._monitors = monitors

    def collect(self) -> Iterator[Metric]:
        for kind, readings in ((GaugeMetricFamily, GAUGES), (CounterMetricFamily, COUNTERS)):
            for name, (meaning, read) in readings.items():
                family = kind(f"rope_stream_{name}", meaning, labels=["camera"])
                for camera, monitor in self._monitors.items():
                    if (value := read(monitor)) is not None:
                        family.add_metric([camera.encode(errors="replace").decode()], value)
                yield family


class _Disk(Collector):
    disk = Disk(True, None)

    def collect(self) -> Iterator[Metric]:
        takes_writes, free_bytes = self.disk
        yield GaugeMetricFamily(
            "rope_stream_disk_ok", "1 while the disk takes writes", takes_writes
        )
        if free_bytes is not None:
            yield GaugeMetricFamily(
                "rope_stream_disk_free_bytes", "Room for recordings", free_bytes
            )


class Health:
    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        try_disk: Callable[[], Disk] = lambda: Disk(True, None),
    ) -> None:
        self._monitors, self._try_disk = monitors, try_disk
        self._registry = CollectorRegistry()
        self._registry.register(_Cameras(monitors))
        self._disk_collector = _Disk()
        self._registry.register(self._disk_collector)
        ProcessCollector(registry=self._registry)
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
        cameras = {name: monitor.describe() for name, monitor in self._monitors.items()}
        disk = await self._check_disk()
        status = {
            "version": STATUS_VERSION,
            "disk_ok": disk.takes_writes,
            "disk_free_bytes": disk.free_bytes,
            "cameras": cameras,
        }
        return web.json_response(status, headers=HEADERS)

    async def _send_metrics(self, _: web.Request) -> web.Response:
        self._disk_collector.disk = await self._check_disk()
        headers = HEADERS | {"Content-Type": METRICS_TYPE}
        return web.Response(body=generate_latest(self._registry), headers=headers)

    async def _send_health(self, _: web.Request) -> web.Response:
        is_live = not any(m.is_stale or m.is_restreaming is False for m in self._monitors.values())
        is_well = is_live and (await self._check_disk()).takes_writes
        return web.Response(status=200 if is_well else 503, headers=HEADERS)
