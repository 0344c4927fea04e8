"""How the cameras and the disk are doing, for other programs that watch over them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.recorder.recorder import Disk

STATUS_VERSION = 1


Gauge = Callable[[Monitor], float | None]


GAUGES: dict[str, tuple[str, Gauge]] = {
    "up": ("1 while frames arrive", lambda monitor: not monitor.is_stale),
    "fps": ("Frames enhanced a second", lambda monitor: monitor.fps),
    "last_frame_timestamp_seconds": ("When the newest frame came", lambda m: m.last_frame_s),
    "restream_up": ("1 while the restream is being sent", lambda monitor: monitor.is_restreaming),
    "work_shed": ("1 with motion not followed, 2 with no denoising", lambda m: m.workload.value),
}


COUNTERS: dict[str, tuple[str, Gauge]] = {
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
    def __init__(self, monitors: Mapping[str, Monitor]) -> None:
        self._monitors, self._disk, self._registry = monitors, _Disk(), CollectorRegistry()
        self._registry.register(_Cameras(monitors))
        self._registry.register(self._disk)
        ProcessCollector(registry=self._registry)

    @property
    def are_all_live(self) -> bool:
        return not any(m.is_stale or m.is_restreaming is False for m in self._monitors.values())

    def describe(self, disk: Disk) -> dict[str, Any]:
        return {
            "version": STATUS_VERSION,
            "disk_ok": disk.takes_writes,
            "disk_free_bytes": disk.free_bytes,
            "cameras": {name: monitor.describe() for name, monitor in self._monitors.items()},
        }

    def write_metrics(self, disk: Disk) -> bytes:
        """In Prometheus' format."""
        self._disk.disk = disk
        return generate_latest(self._registry)
